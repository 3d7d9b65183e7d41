#include "index/change/batches.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/platform.hpp"
#include "base/rounding.hpp"
#include "index/change/build.hpp"
#include "index/change/change.hpp"
#include "index/checks.hpp"
#include "index/options.hpp"

namespace deltaemg {
namespace {

/// The rows so far, in a temporary file and in the narrowest type that holds them. A build reads
/// each several times and out of order, which a stream does not allow.
class Spool {
 public:
  Spool(std::size_t dim, Metric metric, const std::filesystem::path& folder)
      : space_{.metric = metric, .dim = dim, .centre = {}},
        spill_(folder),
        store_(space_, ChunkedArray(VectorStore::row_bytes(space_), 0, spill_)) {}

  [[nodiscard]] RowSource rows() const { return store_.source(size_); }
  [[nodiscard]] const Space& space() const { return space_; }

  void append(const VectorsView& batch, const Job& job) {
    survey_.merge(survey(RowSource::of(batch), space_.metric, "vector", job, size_));
    if (survey_.storage() != space_.storage) {
      space_.storage = survey_.storage();
      VectorStore wider(space_, ChunkedArray(VectorStore::row_bytes(space_), size_, spill_));
      copy(rows(), wider, 0, job);
      store_ = std::move(wider);
    }
    store_ = {space_, store_.rows().grown(size_, size_ + batch.rows)};
    copy(RowSource::of(batch), store_, size_, job);
    size_ += batch.rows;
  }

 private:
  static void copy(const RowSource& from, const VectorStore& to, std::size_t first,
                   const Job& job) {
    job.for_ranges(from.rows, ChunkedArray::kRowsAtOnce, [&](std::size_t begin, std::size_t end) {
      std::vector<float> values(from.dim);
      VectorStore staged(to.space(), ChunkedArray(to.rows().stride(), end - begin));
      from.read_each(begin, end, values.data(), [&](std::size_t row) {
        staged.write(static_cast<Node>(row - begin), values.data());
      });
      to.rows().field(0).write_rows(first + begin, staged.rows());
    });
  }

  Space space_;
  Spill spill_;
  VectorStore store_;
  Survey survey_;
  std::size_t size_ = 0;
};

}  // namespace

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
