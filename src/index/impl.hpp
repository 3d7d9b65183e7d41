// What the public classes hide.
#pragma once

#include <memory>

#include "deltaemg/index.hpp"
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

/// Runs `change(Writer&, const Job&)` in its turn.
template <class Change>
auto in_turn(SharedState& shared, const RunOptions& run, Change change) {
  check_threads(run.threads);
  Reporter reporter(run.progress);
  const Job job(run.threads, &reporter);
  Writer writer(shared, job);
  return change(writer, job);
}

/// Throws NotFound.
inline Node node_of(const State& state, Id id) {
  const auto node = state.nodes_by_id().find(id);
  if (!node) throw NotFound("the index has no id " + std::to_string(id));
  return *node;
}

}  // namespace deltaemg
