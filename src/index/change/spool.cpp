#include "index/change/spool.hpp"

#include <utility>
#include <vector>

namespace deltaemg {
namespace {

void copy_rows(const RowSource& from, const VectorStore& to, std::size_t first, const Job& job) {
  job.for_ranges(from.rows, ChunkedArray::kRowsAtOnce, [&](std::size_t begin, std::size_t end) {
    std::vector<float> values(from.dim);
    VectorStore staged(to.space(), ChunkedArray(to.rows().stride(), end - begin));
    from.read_each(begin, end, values.data(), [&](std::size_t row) {
      staged.write(static_cast<Node>(row - begin), values.data());
    });
    to.rows().field(0).write_rows(first + begin, staged.rows());
  });
}

}  // namespace

Spool::Spool(std::size_t dim, Metric metric, Spill spill, std::string what)
    : space_{.metric = metric, .dim = dim, .centre = {}},
      spill_(std::move(spill)),
      what_(std::move(what)),
      store_(space_, ChunkedArray(VectorStore::row_bytes(space_), 0, spill_)) {}

void Spool::append(const VectorsView& batch, const Job& job) {
  survey_.merge(survey(RowSource::of(batch), space_.metric, what_, job, size_));
  if (survey_.storage() != space_.storage) {
    space_.storage = survey_.storage();
    VectorStore wider(space_, ChunkedArray(VectorStore::row_bytes(space_), size_, spill_));
    copy_rows(rows(), wider, 0, job);
    store_ = std::move(wider);
  }
  store_ = {space_, store_.rows().grown(size_, size_ + batch.rows)};
  copy_rows(RowSource::of(batch), store_, size_, job);
  size_ += batch.rows;
}

}  // namespace deltaemg
