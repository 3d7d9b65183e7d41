#include "reading.hpp"

namespace deltaemg::test {
namespace {

/// "1 2 | 3 4" for two batches.
std::string in_batches(const Source& source, std::size_t bytes, ReadOptions options = {}) {
  options.flags = true;
  return outcome_of([&] {
    std::string text;
    read_batches(source, options, bytes, [&](VectorFile& batch) {
      text += (text.empty() ? "" : " | ") + spelled(std::move(batch));
    });
    return text;
  });
}

TEST(Batches, HoldTheSameRows) {
  const std::string two = raw({2});
  const std::string first = raw({1.F, 2.F});
  const std::string second = raw({3.F, 4.5F});
  for (const Case& one : std::initializer_list<Case>{
           {"a.fvecs", two + first + two + second, "1 2 | 3 4.5"},
           {"a.fbin", two + two + first + second, "1 2 | 3 4.5"},
           {"a.bin", "2 2\na " + first + "\nb " + second, "<a> 1 2 | <b> 3 4.5"},
           {"a.vec", "a 1 2\nb 3 4.5\n", "<a> 1 2 | <b> 3 4.5"},
           {"a.csv", "id,x,y\n7,1,2\n3,3,4.5\n", "#7 1 2 | #3 3 4.5"},
           {"a.jsonl", R"({"id": "a", "v": [1]} {"id": "7", "v": [2]})", "<a> 1 | <7> 2"},
           {"a.jsonl", R"({"name": "a", "v": [1]} {"v": [2]})", "<a> 1 | <> 2"},
       }) {
    EXPECT_EQ(in_batches(stream(one.name, one.bytes), 1), one.expected) << one.name;
  }
}

TEST(Batches, ALaterRowCannotChangeWhatTheFirstSettled) {
  const std::string late_label = R"({"v": [1]} {"v": [2]} {"v": [3], "name": "c"})";
  expect_error(in_batches(stream("a.jsonl", late_label), 1), "has a label*--label-column name");
  EXPECT_EQ(in_batches(stream("a.jsonl", late_label), 1, {.label_column = "name"}),
            "<> 1 | <> 2 | <c> 3");
  expect_error(in_batches(stream("a.csv", "n,x\n1,0.5\n2,1.5\n2.5,2.5\n"), 1, {.attributes = "n"}),
               "line 4*'2.5'*--attributes n:float");
}

TEST(Batches, TheCallersOwnErrorComesBackUnchanged) {
  const auto refuse = [](VectorFile&) { throw FormatError("mine"); };
  const auto read = [&] {
    read_batches(stream("a.csv", "0.5\n1.5\n"), {}, 1, refuse);
    return std::string();
  };
  EXPECT_EQ(outcome_of(read), "FormatError: mine");
}

}  // namespace
}  // namespace deltaemg::test
