#include <gtest/gtest.h>

#include <cmath>
#include <string>
#include <vector>

#include "index/change/apply.hpp"
#include "index/change/build.hpp"
#include "index/file/writer.hpp"
#include "index/options.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

using Strings = std::vector<std::string>;

/// An index of rows with the keys "0", "1" and so on, each with a label and a year.
class Changes : public testing::TestWithParam<std::size_t> {
 protected:
  Changes()
      : shared_(std::make_unique<State>(
            build_contents({resolve({}), Metric::l2}, RowSource::of(Matrix{4}.view()), {}, job_))),
        writer_(shared_, job_) {
    for (std::size_t i = 0; i < GetParam(); ++i) keys_.push_back(std::to_string(i));
    const std::vector<Column> years{{.name = "year", .integers = id_range(2000, GetParam())}};
    apply(writer_,
          Change::adding(state(), gaussian(GetParam(), 4, 1).view(),
                         {.labels = keys_, .keys = keys_, .attributes = years}),
          job_);
  }

  [[nodiscard]] const State& state() const { return writer_.state(); }
  [[nodiscard]] std::string bytes() const {
    std::string all;
    write_state(
        state(), [&](std::string_view part) { all += part; }, job_);
    return all;
  }

  Job job_{1};
  SharedState shared_;
  Writer writer_;
  Strings keys_;
};

// The smaller index is built anew for the change.
INSTANTIATE_TEST_SUITE_P(Sizes, Changes, testing::Values(3, 100));

TEST_P(Changes, RemoveFirstAndThenAdd) {
  const Matrix rows = gaussian(3, 4, 2);
  const Strings keys{"1", "2", "new"};
  Change change = Change::adding(state(), rows.view(), {.keys = keys});
  change.removed = {0, 1};
  EXPECT_EQ(change.ids, (std::vector<Id>{1, 2, static_cast<Id>(GetParam())}));
  apply(writer_, change, job_);

  const Index index = Index::deserialize(bytes());
  EXPECT_EQ(index.size(), GetParam());
  EXPECT_FALSE(index.contains(0) || index.contains_key("0"));
  EXPECT_EQ(index.get(change.ids), rows.values);
  EXPECT_EQ(index.keys(change.ids), keys);
  EXPECT_EQ(index.labels(change.ids), (Strings{"", "2", ""}));
  EXPECT_EQ(index.ids_where("year IS NULL"), (std::vector<Id>{1, change.ids[2]}));
}

TEST_P(Changes, AreCheckedWithoutAnyEffect) {
  const std::string before = bytes();
  const auto refuses = [&](Change change) {
    change.removed = {0};
    const std::string checked = error_of<Error>([&] { check(state(), change, job_); });
    EXPECT_EQ(error_of<Error>([&] { apply(writer_, change, job_); }), checked);
    return checked != "no error";
  };
  Matrix row = gaussian(1, 4, 2);
  const std::vector<Column> text{{.name = "year", .type = ColumnType::string, .strings = {"x"}}};
  check(state(), Change::adding(state(), row.view(), {}), job_);
  EXPECT_TRUE(refuses(Change::adding(state(), row.view(), {.attributes = text})));
  EXPECT_TRUE(refuses(Change::adding(state(), row.view(),
                                     {.ids = id_range(500, 1), .keys = std::span(keys_).last(1)})));
  EXPECT_TRUE(refuses({.ids = {0}}));
  EXPECT_TRUE(refuses({.ids = {500}}));
  row.values[2] = std::nanf("");
  EXPECT_TRUE(refuses(Change::adding(state(), row.view(), {})));
  EXPECT_TRUE(bytes() == before);
}

}  // namespace
}  // namespace deltaemg::test
