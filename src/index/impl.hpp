// What the public classes hide.
#pragma once

#include <deque>
#include <memory>

#include "deltaemg/index.hpp"
#include "index/change/apply.hpp"
#include "index/file/origins.hpp"
#include "index/options.hpp"
#include "index/query/restriction.hpp"
#include "index/shared_state.hpp"
#include "where/allowed_ids.hpp"

namespace deltaemg {

struct Index::Impl {
  explicit Impl(std::unique_ptr<State> initial);

  /// `allow` may be null, and must outlive the result.
  static Restriction restriction(const Filter* allow, const Condition& where);

  /// One for each of `options.filters`.
  static std::vector<Restriction> restrictions(const SearchOptions& options,
                                               std::deque<AllowedIds>& shared_ids);

  // These never change, so they are read without a lock.
  const std::size_t dim;
  const Metric metric;
  const Kind kind;
  SharedState shared;
  Origins origins;
};

struct Filter::Impl {
  std::shared_ptr<AllowedIds> ids{};  ///< Null where it has only a condition.
  Condition where{};
};

/// Runs `work(Writer&, const Job&)` in its turn.
template <class Work>
auto in_turn(SharedState& shared, const RunOptions& run, Work work) {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  const Job job(run.threads, &reporter);
  Writer writer(shared, job);
  return work(writer, job);
}

/// Applies the change that `resolve(const State&)` gives in the writer's turn, and returns it.
template <class Resolve>
Change change_rows(SharedState& shared, const RunOptions& run, Resolve resolve) {
  return in_turn(shared, run, [&](Writer& writer, const Job& job) {
    Change change = resolve(writer.state());
    apply(writer, change, job);
    return change;
  });
}

}  // namespace deltaemg
