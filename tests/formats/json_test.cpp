#include "reading.hpp"

namespace deltaemg::test {
namespace {

TEST(Json, RowsInEveryShape) {
  expect_read({
      {"a.jsonl", "[1, 2.5]\r\n\n[3,-4e0]", "1 2.5; 3 -4"},
      {"a.json", "[\n [1, 2.5],\n [3, -4]\n]\n", "1 2.5; 3 -4"},
      {"-", R"([{"id": 7, "vector": [1]}, {"vector": [2], "id": "3"}])", "#7 1; #3 2"},
      {"a.jsonl", R"({"id": 9007199254740993, "embedding": [1]})", "#9007199254740993 1"},
      {"a.jsonl", R"({"id": "doc-1", "text": "x", "embedding": [1]})", "<doc-1> 1"},
      {"a.jsonl", R"({"id": 1, "text": "\u00e9\ud83d\ude00\"]\\", "embedding": "[1,2]"})",
       "#1 <é\U0001F600\"]\\> 1 2"},
      {"a.jsonl", R"({"meta": {"id": 5, "vector": [9]}, "tags": ["a"], "e": [1]})", "1"},
      {"a.jsonl",
       R"({"a": [1], "b": [2], "n": 4, "t": "x"})",
       "#4 <x> 2",
       {.id_column = "n", .label_column = "t", .columns = "b"}},
      {"a.jsonl", R"({"name": "a", "vector": [1]} {"vector": [2]})", "<a> 1; <> 2"},
      {"a.jsonl", R"({"vector": [1]} {"label": "b", "vector": [2]} {"vector": [3]})",
       "<> 1; <b> 2; <> 3"},
      {"a.json",
       R"({"object": "list", "data": [{"index": 0, "embedding": [1, 2]},
           {"index": 1, "embedding": [3, 4]}], "usage": {"total_tokens": 2}})",
       "1 2; 3 4"},
      {"a.jsonl", R"({"data": [{"embedding": [1]}]} {"data": [{"embedding": [2]}]})", "1; 2"},
      {"a.json", R"({"data": [{"embedding": [ "1", "2"]}]})", "1 2"},
      {"a.json", "{\"data\": [{\"embedding\": [\r\n\t1,\r\n\t2\r\n]}]}", "1 2"},
      {"a.jsonl", "{\"e\": [\r\n\t1\r\n]}", "1"},
      {"a.json", R"({"embeddings": [[1, 2], [3, 4]]})", "1 2; 3 4"},
  });
}

TEST(Json, MembersThatAreLeftOutAreNamed) {
  const std::string row = R"({"id": 1, "name": "a", "year": 5, "vector": [1]})";
  EXPECT_EQ(read_vectors(stream("a.jsonl", row)).notes,
            std::vector<std::string>{"left out 'year'"});
}

TEST(Json, RowsMayLieAcrossReadsOfAnySize) {
  std::string rows;
  std::string expected;
  for (std::size_t row = 0; row < 300; ++row) {
    const std::string skipped = repeated("\\\"]", row % 50 == 7 ? 60'000 : row);
    rows += R"(,{"skipped": ")" + skipped + R"(", "v": [)" + std::to_string(row) + "]}\n";
    expected += "; " + std::to_string(row);
  }
  for (const std::string& file :
       {"[" + rows.substr(1) + "]", R"({"data": [)" + rows.substr(1) + R"(], "n": 1})"}) {
    EXPECT_EQ(outcome(stream("a.json", file)), expected.substr(2));
    expect_error(outcome(stream("a.json", file.substr(0, file.rfind("299")))), "line 300*not JSON");
  }
}

TEST(Json, DamageIsNamed) {
  expect_refused({
      {"a.jsonl", "[1,2]\n\n[1]\n", "line 3*1 values*line 1 has 2"},
      {"a.jsonl", "[1,2]\n[1,", "line 2*not JSON"},
      {"a.jsonl", "[1 2]", "not JSON"},
      {"a.jsonl", "[1,]", "not JSON"},
      {"a.json", "[[1],[2]", "not JSON"},
      {"a.jsonl", "[1,NaN]", "value 2*'NaN'"},
      {"a.jsonl", "[1,null]", "value 2*'null'"},
      {"a.jsonl", "[]", "empty"},
      {"a.jsonl", "// note\n{\"id\": 1, \"v\": [1]}", "line 1*'//'", {.key_column = "id"}},
      {"a.jsonl", R"({"vector": null})", "array of numbers"},
      {"a.jsonl", R"({"a": [1], "b": [2]})", "'a' and 'b'*--columns"},
      {"a.jsonl", R"({"vector": [1], "vector": [2]})", "'vector'"},
      {"a.jsonl", "{\"id\":1,\"vector\":[1]}\n{\"vector\":[2]}", "line 2*'id' is missing"},
      {"a.jsonl", "{\"vector\":[1]}\n{\"id\":1,\"vector\":[2]}", "line 2*--id-column none"},
      {"a.jsonl", R"({"name": "\x", "vector": [1]})", "escape"},
      {"a.jsonl", std::string(100000, '['), "limit of 64"},
  });
}

}  // namespace
}  // namespace deltaemg::test
