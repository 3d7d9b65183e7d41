#include "index/change/batches.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/platform.hpp"
#include "base/rounding.hpp"
#include "index/change/build.hpp"
#include "index/change/change.hpp"
#include "index/change/spool.hpp"
#include "index/checks.hpp"
#include "index/options.hpp"

namespace deltaemg {

std::unique_ptr<State> build_from_batches(const Batches& batches, const BuildOptions& options,
                                          const Budget& budget, const Job& job) {
  BuildTask task{resolve(options), {}};
  const bool is_bounded = budget.bytes != kUnlimited;
  std::optional<Spool> spool;
  std::unique_ptr<State> state;  // It has no vectors until the end, but it takes the rows' names.
  std::vector<Id> ids;
  std::optional<bool> has_ids;
  batches([&](VectorsView vectors, Rows rows) {
    if (!spool) {
      check_dim(vectors.dim);
      task.metric = options.metric;
      spool.emplace(vectors.dim, options.metric, budget.folder);
      state = std::make_unique<State>(build_contents(task, spool->rows(), {}, job.silent()));
      if (options.queries)
        state->user_queries =
            sample_of(*options.queries, vectors.dim, options.metric, options.seed, job);
    }
    check_shape(vectors, spool->space().dim, "vectors");
    if (vectors.rows == 0) return;
    check_rounding(vectors);
    if (std::exchange(has_ids, !rows.ids.empty()) == rows.ids.empty())
      throw InvalidArgument("some of the vectors come with ids, and some without");
    if (ids.size() + vectors.rows > kMaxVectors)
      throw InvalidArgument("an index holds at most " + std::to_string(kMaxVectors) + " vectors");
    const Change batch{
        .ids = checked_ids(rows, vectors.rows, ids.size()), .vectors = vectors, .rows = rows};
    job.begin(stage::kReading, 0);
    spool->append(vectors, job.within(kUnlimited, is_bounded ? 2 : kUnlimited));
    ids.insert(ids.end(), batch.ids.begin(), batch.ids.end());
    Names(*state, batch).put_into(*state);
  });
  if (!spool) throw InvalidArgument("there are no vectors to build an index of");
  ids.shrink_to_fit();
  if (has_ids == true) static_cast<void>(checked_ids({.ids = ids}, ids.size(), 0));
  release_free_memory();

  Job building = job;
  if (is_bounded) {
    const Footprint footprint =
        Footprint::to_build(spool->space(), task.settings, ids.size(), Footprint::of(*state).rest);
    building = budget.plan(footprint, Budget::Use::build).bound(building);
    task.spill = budget.folder;
  }
  task.user_queries = state->user_queries.span();
  Contents built = build_contents(task, spool->rows(), ids, building);
  state->replace(built);
  return state;
}

}  // namespace deltaemg
