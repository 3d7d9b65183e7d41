#include "reading.hpp"

namespace deltaemg::test {
namespace {

using Choice = ColumnRoles::IdChoice;

ColumnRoles roles_of(const std::string& name, const std::string& bytes,
                     const ReadOptions& options = {}) {
  return read_vectors(stream(name, bytes), options).roles;
}

const ColumnRoles kKeyed{.key = "id", .attributes = {"year"}, .coordinates = {"x", "y"}};

TEST(Roles, SayWhatWasUsed) {
  const ReadOptions keyed{.key_column = "ID", .attributes = "2"};
  EXPECT_EQ(roles_of("a.csv", "id,year,x,y\n1,2020,0.5,1.5\n", keyed), kKeyed);
  EXPECT_EQ(
      roles_of("a.jsonl", R"({"doc_id": 4, "name": "a", "v": [1]})"),
      (ColumnRoles{
          .id = "doc_id", .id_choice = Choice::guessed, .label = "name", .coordinates = {"v"}}));
  EXPECT_EQ(roles_of("a.csv", "id,x\n7,0.5\n").id_choice, Choice::named);
  EXPECT_EQ(roles_of("a.csv", ",x\n7,0.5\n3,1.5\n").id_choice, Choice::guessed);
  EXPECT_EQ(roles_of("a.csv", ",x\n0,0.5\n1,1.5\n"), (ColumnRoles{.coordinates = {"x"}}));
  EXPECT_EQ(roles_of("a.csv", "id,x\na,0.5\n"), (ColumnRoles{.label = "id", .coordinates = {"x"}}));
  EXPECT_EQ(roles_of("a.csv", "7,0.5\n", {.id_column = "1"}),
            (ColumnRoles{.id = "1/2", .coordinates = {"2/2"}}));
}

TEST(Roles, AreKeptInALaterFile) {
  for (const auto& [name, bytes] :
       {std::pair("a.csv", "y,Year,x,id,user_id\n1.5,2021,0.5,2,9\n"),
        {"a.jsonl", R"({"user_id": 9, "id": 2, "year": 2021, "v": [0.5, 1.5]})"}}) {
    VectorFile file = read_vectors(stream(name, bytes), {.remembered = kKeyed});
    EXPECT_EQ(file.keys, std::vector<std::string>{"2"});
    EXPECT_EQ(file.attributes.at(0).name, "year");
    EXPECT_EQ(file.attributes.at(0).integers, std::vector<std::int64_t>{2021});
    EXPECT_EQ(spelled(std::move(file)), "0.5 1.5");
  }
  const ColumnRoles bare{.id = "1/3", .coordinates = {"2/3", "3/3"}};
  expect_read({
      {"a.csv", "year,x,y\n2021,0.5,1.5\n", "0.5 1.5", {.queries = true, .remembered = kKeyed}},
      {"a.csv", "year,p,q\n2021,0.5,1.5\n", "0.5 1.5", {.queries = true, .remembered = kKeyed}},
      {"a.csv", "id,x\n7,0.5\n", "<7> 0.5", {.remembered = {.label = "id"}}},
      {"a.csv", "id,x\n7,0.5\n", "0.5", {.remembered = {.id = "none"}}},
      {"a.csv", "id,n,x\n7,8,0.5\n", "#8 0.5", {.id_column = "n", .remembered = {.id = "id"}}},
      {"a.csv", "7,1,2\n", "#7 1 2", {.remembered = bare}},
      {"a.csv", "7,1\n", "7 1", {.remembered = bare}},
      {"a.csv", "e0,e1,e2\n1,2,3\n", "1 2 3", {.remembered = {.coordinates = {"e0", "e1"}}}},
  });
}

TEST(Roles, AnAttributeKeepsItsTypeOrIsPassedOver) {
  const ReadOptions options{.remembered = {.attributes = {"zip:string", "year"}}};
  for (const auto& [name, bytes] : {std::pair("a.csv", "zip,x\n,0.5\n123,1.5\n"),
                                    {"a.jsonl", R"({"v": [1]} {"v": [2], "zip": 123})"}}) {
    const VectorFile file = read_vectors(stream(name, bytes), options);
    ASSERT_EQ(file.attributes.size(), 1U);
    EXPECT_EQ(file.attributes[0].strings.at(1), "123");
    EXPECT_EQ(file.attributes[0].missing, (std::vector{true, false}));
  }
}

TEST(Roles, KeysAreNeverTakenForIds) {
  const auto ids = [](const std::string& name, const std::string& bytes, ReadOptions options) {
    options.flags = true;
    return outcome_of([&] { return std::to_string(read_ids(stream(name, bytes), options).at(0)); });
  };
  const ReadOptions keyed{.remembered = kKeyed};
  expect_error(ids("a.csv", "id\n1\n2\n", keyed), "keys*--id-column id");
  expect_error(ids("a.csv", "id,year,x,y\n1,2020,3,4\n", keyed), "keys*--id-column id");
  expect_error(ids("a.jsonl", R"({"id": 1})", keyed), "keys*--id-column id");
  expect_error(ids("a.csv", "year,x,y\n2020,3,4\n", keyed), "no column");
  EXPECT_EQ(ids("a.csv", "id\n1\n2\n", {.id_column = "id", .remembered = kKeyed}), "1");
  EXPECT_EQ(ids("a.csv", "id,n\n1,5\n", {.remembered = {.key = "id", .id = "n"}}), "5");
}

}  // namespace
}  // namespace deltaemg::test
