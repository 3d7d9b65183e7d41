// Lists of ids, truth files, and the results that can serve as both.
#include <cmath>

#include "reading.hpp"

namespace deltaemg::test {
namespace {

std::string ids_in(const std::string& name, const std::string& bytes,
                   const ReadOptions& options = {}) {
  return outcome_of([&] {
    std::string text;
    for (const Id id : read_ids(stream(name, bytes), options)) text += std::to_string(id) + " ";
    return text;
  });
}

std::string truth_in(const std::string& name, const std::string& bytes) {
  return outcome_of([&] {
    VectorFile file;
    file.values = read_truth(stream(name, bytes));
    return spelled(std::move(file));
  });
}

std::string written(ResultFormat format, const Neighbors& neighbors) {
  std::string bytes;
  write_neighbors([&](std::string_view more) { bytes += more; }, format, neighbors);
  return bytes;
}

TEST(Results, KeepTheirLabelsPlaceWithoutAHit) {
  const std::vector<std::size_t> offsets{0, 0};
  const Neighbors none{.offsets = offsets, .labelled = true};
  EXPECT_EQ(written(ResultFormat::csv, none), "query,rank,id,distance,label\n");
  EXPECT_EQ(written(ResultFormat::jsonl, none),
            "{\"query\":0,\"ids\":[],\"distances\":[],\"labels\":[]}\n");
}

TEST(Ids, ComeFromAnyList) {
  EXPECT_EQ(ids_in("a.txt", "0\n4611686018427387905\r\n\n2"), "0 4611686018427387905 2 ");
  EXPECT_EQ(ids_in("a.txt", "0,1,2\n"), "0 1 2 ");
  EXPECT_EQ(ids_in("a.txt", "5 6 7"), "5 6 7 ");
  EXPECT_EQ(ids_in("a.txt", "5.000000000000000000e+00\n1e+05\n"), "5 100000 ");
  EXPECT_EQ(ids_in("a.csv", "id\n5\n6\n"), "5 6 ");
  EXPECT_EQ(ids_in("a.csv", ",id,name\n0,5,a\n1,6,b\n"), "5 6 ");
  EXPECT_EQ(ids_in("a.csv", ",0\n0,5\n1,6\n"), "5 6 ");
  EXPECT_EQ(ids_in("a.csv", "1,5\n2,6\n", {.id_column = "2"}), "5 6 ");
  EXPECT_EQ(ids_in("a.json", "[5, 6]"), "5 6 ");
  EXPECT_EQ(ids_in("a.jsonl", "{\"id\": 5}\n{\"id\": 6}\n"), "5 6 ");
  EXPECT_EQ(ids_in("a.ivecs", raw({2, 5, 6})), "5 6 ");
  EXPECT_EQ(ids_in("a.txt", ""), "");
  EXPECT_EQ(ids_in("a.json", "[]"), "");
  EXPECT_EQ(ids_in("a.csv", "id\n"), "");
  EXPECT_EQ(read_ids(stream("a.txt", repeated("7,", 200000) + "7")).size(), 200001);
}

TEST(Ids, AreNeverRounded) {
  expect_error(ids_in("a.txt", "5\n6.5\n"), "line 2*'6.5' is not an id");
  expect_error(ids_in("a.txt", "5\n-1\n"), "row 1*-1 is not an id");
  expect_error(ids_in("a.txt", "5\n9223372036854775808\n"), "line 2");
  expect_error(ids_in("a.txt", "5\n1.23457E+15\n"), "line 2*all its digits");
  expect_error(ids_in("a.fvecs", raw({1}) + raw({0x1p25F})), "not an id");
  expect_error(ids_in("a.csv", "1,5\n2,6\n"), "one row or column*id_column");
}

TEST(Labels, AreWholeLines) {
  EXPECT_EQ(read_labels(stream("a.txt", "a, b\r\n\n7\n")),
            (std::vector<std::string>{"a, b", "", "7"}));
}

const std::vector<std::size_t> kOffsets{0, 2, 4};
const std::vector<Id> kIds{7, 3, 5, 6};
const std::vector<float> kDistances{-0.F, 0.1F, 2, 3};

TEST(Results, ReadBackAsTruth) {
  for (const char* name : {"csv", "jsonl", "npy", "ivecs"}) {
    const std::string bytes = written(parse_result_format(name), {kOffsets, kIds, kDistances});
    EXPECT_EQ(truth_in(std::string("a.") + name, bytes), "7 3; 5 6") << name;
  }
  EXPECT_EQ(truth_in("a.txt", "7 3\n5 -1\n"), "7 3; 5 -1");
  expect_error(truth_in("a.csv", "query,id\n0,7\n2,5\n"), "query 2");
  expect_error(truth_in("a.csv", "query,id\n0,7\n0,3\n1,5\n"), "not every query has the 2");
}

TEST(Results, TextLeavesOutPaddingAndArraysKeepIt) {
  const std::vector<Id> ids{7, 3, 5, -1};
  const std::vector<float> bounds{0.5F, INFINITY};
  EXPECT_EQ(written(ResultFormat::csv, {kOffsets, ids, kDistances}),
            "query,rank,id,distance\n0,0,7,0\n0,1,3,0.1\n1,0,5,2\n");
  EXPECT_EQ(written(ResultFormat::jsonl, {kOffsets, ids, kDistances, {}, bounds}),
            "{\"query\":0,\"ids\":[7,3],\"distances\":[0,0.1],\"error_bound\":0.5}\n"
            "{\"query\":1,\"ids\":[5],\"distances\":[2],\"error_bound\":null}\n");
  const std::vector<std::size_t> ragged{0, 1, 4};
  EXPECT_EQ(written(ResultFormat::ivecs, {ragged, kIds, kDistances}),
            raw({3, 7, -1, -1, 3, 3, 5, 6}));
}

TEST(Results, LabelsStayText) {
  const std::vector<std::string> labels{"=1+1", " @x", "a,\"b\"\n", "\x1b[2J\xc2\x9b\xff"};
  const Neighbors neighbors{kOffsets, kIds, kDistances, labels};
  EXPECT_EQ(written(ResultFormat::csv, neighbors), R"(query,rank,id,distance,label
0,0,7,0,"'=1+1"
0,1,3,0.1,"' @x"
1,0,5,2,"a,""b""\x0a"
1,1,6,3,"\x1b[2J\x9b\xff"
)");
  const std::string json = written(ResultFormat::jsonl, neighbors);
  EXPECT_NE(json.find(R"(["=1+1"," @x"])"), std::string::npos);
  EXPECT_NE(json.find(R"(["a,\"b\"\u000a","\u001b[2J\u009b�"])"), std::string::npos);
}

TEST(Results, ThatDoNotFitAreRefused) {
  const std::vector<Id> large{1, 2, 3, Id{1} << 31};
  EXPECT_THROW(written(ResultFormat::ivecs, {kOffsets, large, kDistances}), InvalidArgument);
  EXPECT_THROW(written(ResultFormat::csv, {kOffsets, kIds, {}}), InvalidArgument);
  EXPECT_THROW((void)parse_result_format("xlsx"), InvalidArgument);
}

}  // namespace
}  // namespace deltaemg::test
