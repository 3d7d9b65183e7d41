// The C interface, against brute force.
#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <memory>
#include <stdexcept>
#include <thread>

#include "deltaemg.h"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

using Handle = std::shared_ptr<deltaemg_collection>;
using Answer = std::shared_ptr<deltaemg_result>;
using Values = std::vector<deltaemg_value>;

struct Named {
  Named(std::initializer_list<deltaemg_entry> given) : entries(given) { entries.emplace_back(); }
  // NOLINTNEXTLINE(google-explicit-constructor)
  operator const deltaemg_entry*() const { return entries.data(); }
  std::vector<deltaemg_entry> entries;
};

deltaemg_value list(const Values& items) { return deltaemg_list(items.data(), items.size()); }
deltaemg_vectors table(const Matrix& rows) {
  return {rows.values.data(), rows.rows(), rows.dim, DELTAEMG_FLOAT32};
}

template <class T>
std::span<const T> items(const deltaemg_value& value) {
  return {static_cast<const T*>(value.data), value.size};
}
template <class T>
std::span<const T> part(const Answer& answer, const char* name) {
  return items<T>(*deltaemg_get(answer.get(), name));
}
std::string text(const deltaemg_value& value) { return static_cast<const char*>(value.data); }

/// What a call leaves in its last argument.
template <class Made, class Call, class... Arguments>
Made made_by(Call call, const Arguments&... arguments) {
  Made made{};
  if (call(arguments..., &made) != DELTAEMG_OK) throw std::runtime_error(deltaemg_last_error());
  return made;
}
template <class... Arguments>
Answer ask(const Arguments&... arguments) {
  return {made_by<deltaemg_result*>(arguments...), deltaemg_free};
}
template <class... Arguments>
Handle handle(const Arguments&... arguments) {
  return {made_by<deltaemg_collection*>(arguments...), deltaemg_close};
}

/// Row n has the key and the text "n", and the attribute number = n.
struct Numbered {
  explicit Numbered(std::size_t rows) : vectors(low_rank(rows, 24, 6, 1)), view(table(vectors)) {
    for (std::size_t row = 0; row < rows; ++row) names.push_back(std::to_string(row));
    for (const std::string& name : names) {
      keys.push_back(deltaemg_text(name.c_str()));
      numbers.push_back(deltaemg_integer(std::stoi(name)));
    }
    column = {"number", list(numbers)};
  }
  [[nodiscard]] Named options() const {
    return {{"keys", list(keys)},
            {"texts", list(keys)},
            {"attributes", deltaemg_array(DELTAEMG_MAP, &column, 1)}};
  }

  Matrix vectors;
  deltaemg_vectors view;
  std::vector<std::string> names;
  Values keys;
  Values numbers;
  deltaemg_entry column{};
};

Grade graded(const Model& model, const Matrix& queries, const Answer& hits) {
  Result result;
  result.k = deltaemg_size(hits.get()) / queries.rows();
  for (const deltaemg_value& key : part<deltaemg_value>(hits, "keys"))
    result.ids.push_back(std::stoi(text(key)));
  const auto distances = part<float>(hits, "distances");
  const auto bounds = part<float>(hits, "error_bounds");
  result.distances.assign(distances.begin(), distances.end());
  result.error_bound.assign(bounds.begin(), bounds.end());
  return grade(model, queries, result);
}

class CCollection : public testing::TestWithParam<bool> {
 protected:
  /// An index that has been through a file, or a store.
  Handle filled(const Numbered& rows) {
    const std::string path = folder_.path / "rows";
    const deltaemg_entry metric{"metric", deltaemg_text("cosine")};
    Handle made;
    if (GetParam()) {
      made =
          handle(deltaemg_store_open, path.c_str(), Named{{"dim", deltaemg_integer(24)}, metric});
    } else {
      const deltaemg_vectors none{nullptr, 0, 24, DELTAEMG_FLOAT32};
      made = handle(deltaemg_index_build, &none, Named{metric});
    }
    EXPECT_EQ(deltaemg_size(ask(deltaemg_add, made.get(), &rows.view, rows.options()).get()),
              rows.view.rows);
    EXPECT_EQ(deltaemg_compact(made.get(), nullptr), DELTAEMG_OK);
    if (GetParam()) return made;
    EXPECT_EQ(deltaemg_index_save(made.get(), path.c_str(), nullptr), DELTAEMG_OK);
    return handle(deltaemg_index_load, path.c_str(), Named{{"mmap", deltaemg_integer(1)}});
  }

 private:
  Folder folder_;
};
INSTANTIATE_TEST_SUITE_P(IndexAndStore, CCollection, testing::Bool());

TEST_P(CCollection, SearchesAsBruteForceDoes) {
  const Numbered rows(600);
  const Handle held = filled(rows);
  const Matrix queries = low_rank(20, 24, 6, 2);
  const deltaemg_vectors asked = table(queries);
  const Model model(rows.vectors, Metric::cosine);
  const Grade usual = graded(model, queries, ask(deltaemg_search, held.get(), &asked, nullptr));
  EXPECT_EQ(usual.fault, "");
  EXPECT_GE(usual.recall, 0.98);

  const Values below{deltaemg_text("number"), deltaemg_text("<"), deltaemg_integer(7)};
  const Values wanted{deltaemg_text("number")};
  for (const deltaemg_value& where : {list(below), deltaemg_text("number < 7")}) {
    const Answer hits = ask(deltaemg_search, held.get(), &asked,
                            Named{{"k", deltaemg_integer(kMaxK)},
                                  {"where", where},
                                  {"columns", list(wanted)},
                                  {"with_texts", deltaemg_integer(1)},
                                  {"with_vectors", deltaemg_integer(1)}});
    ASSERT_EQ(part<Id>(hits, "offsets")[3], 21);
    const Grade few = graded(model.keeping(id_range(0, 7)), queries, hits);
    EXPECT_EQ(few.fault, "");
    EXPECT_NEAR(few.recall, 1, 1e-9);
    const Id last =
        items<deltaemg_value>(part<deltaemg_entry>(hits, "attributes")[0].value).back().integer;
    EXPECT_EQ(text(part<deltaemg_value>(hits, "texts").back()), std::to_string(last));
    EXPECT_TRUE(std::ranges::equal(part<float>(hits, "vectors").last(24), rows.vectors.row(last)));
  }

  const auto nearest = model.nearest(queries.row(0), 6);
  const Answer near =
      ask(deltaemg_search, held.get(), &asked,
          Named{{"radius", deltaemg_real((nearest[4].first + nearest[5].first) / 2)},
                {"exact", deltaemg_integer(1)}});
  EXPECT_EQ(part<Id>(near, "offsets")[1], 5);
}

TEST_P(CCollection, ChangesShowInItsRows) {
  const Numbered rows(30);
  const Handle held = filled(rows);
  const Values some{rows.keys[3], rows.keys[4]};
  const Values tags{deltaemg_text("a"), deltaemg_text("b")};
  const Values cells{list(tags), {}};
  const deltaemg_entry column{"tags", list(cells)};
  ASSERT_EQ(deltaemg_set_attributes(
                held.get(), Named{{"keys", list(some)},
                                  {"attributes", deltaemg_array(DELTAEMG_MAP, &column, 1)}}),
            DELTAEMG_OK);
  EXPECT_EQ(
      made_by<size_t>(deltaemg_remove, held.get(), Named{{"where", deltaemg_text("number > 4")}}),
      25U);
  EXPECT_EQ(made_by<size_t>(deltaemg_remove, held.get(), Named{{"keys", list({rows.keys[0]})}}),
            1U);
  EXPECT_EQ(made_by<size_t>(deltaemg_count, held.get(), nullptr), 4U);
  EXPECT_EQ(deltaemg_calibrate(held.get(), nullptr, nullptr), DELTAEMG_OK);

  const Values has_b{deltaemg_text("tags"), deltaemg_text("contains"), tags[1]};
  const Values lacks_b{deltaemg_text("not"), list(has_b)};
  const Answer page =
      ask(deltaemg_rows, held.get(),
          Named{{"where", list(lacks_b)}, {"after", GetParam() ? rows.keys[1] : rows.numbers[1]}});
  ASSERT_EQ(deltaemg_size(page.get()), 2U);
  EXPECT_EQ(text(part<deltaemg_value>(page, "keys")[1]), "4");
  const Answer about = ask(deltaemg_info, held.get());
  EXPECT_EQ(text(*deltaemg_get(about.get(), "metric")), "cosine");
  EXPECT_EQ(part<deltaemg_entry>(about, "attributes").back().value.integer, DELTAEMG_LIST);
}

TEST_P(CCollection, RefusesWrongInputAndChangesNothing) {
  const Numbered rows(30);
  const Handle held = filled(rows);
  const Values one{rows.keys[0]};
  Values endless{deltaemg_text("not"), {}};
  endless[1] = list(endless);
  const deltaemg_entry k{"k", deltaemg_integer(1)};
  for (const auto& [options, message] : std::vector<std::pair<Named, const char*>>{
           {{{"speed", deltaemg_integer(11)}}, "no option \"speed\""},
           {{k, k}, "given twice"},
           {{{"k", deltaemg_real(1)}}, "needs an integer"},
           {{{"k", deltaemg_integer(0)}}, "k must"},
           {{{"keys", deltaemg_list(nullptr, 2)}}, "not NULL"},
           {{{"where", list(one)}}, "two or three"},
           {{{"where", list(endless)}}, "nested"},
           {{{"where", deltaemg_text("colour = 1")}}, "no column"}}) {
    auto* hits = reinterpret_cast<deltaemg_result*>(held.get());
    EXPECT_EQ(deltaemg_search(held.get(), &rows.view, options, &hits), DELTAEMG_INVALID_ARGUMENT);
    EXPECT_EQ(hits, nullptr);
    EXPECT_PRED_FORMAT2(testing::IsSubstring, message, deltaemg_last_error());
  }
  const deltaemg_vectors strange{rows.view.data, 1, 24, 99};
  for (const deltaemg_status status :
       {deltaemg_add(held.get(), &rows.view, Named{{"keys", list({})}}, nullptr),
        deltaemg_add(held.get(), &strange, nullptr, nullptr),
        deltaemg_add(held.get(), nullptr, nullptr, nullptr),
        deltaemg_add(nullptr, &rows.view, nullptr, nullptr),
        deltaemg_remove(held.get(), nullptr, nullptr),
        deltaemg_search(held.get(), &rows.view, nullptr, nullptr),
        GetParam() ? deltaemg_index_save(held.get(), "", nullptr)
                   : deltaemg_store_backup(held.get(), "", nullptr)})
    EXPECT_EQ(status, DELTAEMG_INVALID_ARGUMENT);
  const deltaemg_entry column{"number", deltaemg_list(rows.numbers.data(), 1)};
  EXPECT_EQ(deltaemg_set_attributes(
                held.get(), Named{{"keys", list({deltaemg_text("none")})},
                                  {"attributes", deltaemg_array(DELTAEMG_MAP, &column, 1)}}),
            DELTAEMG_NOT_FOUND);
  EXPECT_EQ(made_by<size_t>(deltaemg_count, held.get(), nullptr), 30U);
}

TEST(CInterface, FailuresHaveCodesAndEachThreadItsMessage) {
  const Folder folder;
  const std::string path = folder.path / "index";
  const Numbered rows(300);
  deltaemg_collection* none = nullptr;
  EXPECT_EQ(deltaemg_index_load(path.c_str(), nullptr, &none), DELTAEMG_IO_ERROR);
  const Handle index = handle(deltaemg_index_build, &rows.view, nullptr);
  ASSERT_EQ(deltaemg_index_save(index.get(), path.c_str(), nullptr), DELTAEMG_OK);
  write_bytes(path, std::string(5000, 'x'));
  EXPECT_EQ(deltaemg_index_load(path.c_str(), nullptr, &none), DELTAEMG_FORMAT_ERROR);
  EXPECT_EQ(deltaemg_index_save(index.get(), path.c_str(), nullptr), DELTAEMG_CONFLICT);

  const auto build_with = [&](deltaemg_progress progress) {
    return deltaemg_index_build(
        &rows.view, Named{{"progress", deltaemg_array(DELTAEMG_PROGRESS, &progress, 1)}}, &none);
  };
  EXPECT_EQ(build_with({[](void*, const char*, double) -> int { throw 1; }, nullptr}),
            DELTAEMG_OTHER_ERROR);
  EXPECT_EQ(build_with({[](void*, const char*, double) { return 0; }, nullptr}),
            DELTAEMG_CANCELLED);
  std::thread([] { EXPECT_STREQ(deltaemg_last_error(), ""); }).join();
  EXPECT_STREQ(deltaemg_last_error(), "cancelled");
  EXPECT_EQ(deltaemg_close(nullptr), DELTAEMG_OK);
}

TEST(CInterface, ATransactionIsWholeOrUndone) {
  const Folder folder;
  const std::string path = folder.path / "store";
  const std::string copy = folder.path / "copy";
  const Handle store =
      handle(deltaemg_store_open, path.c_str(), Named{{"dim", deltaemg_integer(24)}});
  struct Work {
    deltaemg_collection* store;
    deltaemg_status outcome;
  };
  const auto add = [](void* context) {
    const Numbered rows(5);
    const Work& work = *static_cast<Work*>(context);
    EXPECT_EQ(deltaemg_add(work.store, &rows.view, rows.options(), nullptr), DELTAEMG_OK);
    return work.outcome;
  };
  for (Work work : {Work{store.get(), DELTAEMG_CANCELLED}, Work{store.get(), DELTAEMG_OK}}) {
    EXPECT_EQ(deltaemg_store_transaction(store.get(), add, &work, nullptr), work.outcome);
    EXPECT_EQ(made_by<size_t>(deltaemg_count, store.get(), nullptr),
              work.outcome == DELTAEMG_OK ? 5U : 0U);
  }
  ASSERT_EQ(deltaemg_store_backup(store.get(), copy.c_str(), nullptr), DELTAEMG_OK);
  const Handle reader =
      handle(deltaemg_store_open, copy.c_str(), Named{{"readonly", deltaemg_integer(1)}});
  const Answer hits =
      ask(deltaemg_search, reader.get(), nullptr, Named{{"text", deltaemg_text("3")}});
  ASSERT_EQ(deltaemg_size(hits.get()), 1U);
  EXPECT_EQ(text(part<deltaemg_value>(hits, "keys")[0]), "3");
}

TEST(CInterface, JobsAgreeWithBruteForce) {
  const Matrix rows = gaussian(200, 4, 1);
  const deltaemg_vectors view = table(rows);
  const Named exact{{"exact", deltaemg_integer(1)}};
  const double radius = 0.7;
  const Answer graph = ask(deltaemg_knn_graph, &view, 2, exact);
  const Answer joined = ask(deltaemg_join, &view, &view, 3, exact);
  const Answer pairs = ask(deltaemg_pairs, &view, radius, exact);
  const Answer repeated = ask(deltaemg_duplicates, &view, radius, exact);
  const auto of_row = [](const Answer& answer, std::size_t row) {
    const auto offsets = part<Id>(answer, "offsets");
    const Id* ids = deltaemg_ids(answer.get());
    return std::vector<Id>(ids + offsets[row], ids + offsets[row + 1]);
  };
  const Model model(rows, Metric::l2);
  std::vector<Id> kept;
  for (Id row = 0; row < 200; ++row) {
    const auto nearest = model.nearest(rows.row(row), 3);
    EXPECT_EQ(of_row(graph, row), std::vector({nearest[1].second, nearest[2].second}));
    EXPECT_EQ(of_row(joined, row), std::vector({row, nearest[1].second, nearest[2].second}));
    const auto is_near = [&](Id other) {
      return distance(rows.row(row), rows.row(other), Metric::l2) <= radius;
    };
    std::vector<Id> later = id_range(row + 1, 199 - row);
    std::erase_if(later, std::not_fn(is_near));
    EXPECT_EQ(of_row(pairs, row), later);
    if (std::ranges::none_of(kept, is_near)) kept.push_back(row);
    EXPECT_EQ(of_row(repeated, row), std::vector({*std::ranges::find_if(kept, is_near)}));
  }
  EXPECT_LT(kept.size(), 180U);
}

}  // namespace
}  // namespace deltaemg::test
