#include "store/log.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>

namespace deltaemg::store {
namespace {

constexpr std::size_t kBlockBytes = std::size_t{256} << 10;

bool is_nearer(const Hit& a, const Hit& b) {
  return std::tie(a.distance, a.id) < std::tie(b.distance, b.id);
}

}  // namespace

void append_to_log(Database& database, Head& head, const VectorsView& vectors,
                   std::string attributes) {
  std::vector<float> row(vectors.dim);
  std::string values;
  values.reserve((vectors.rows * vectors.dim + 1) * sizeof(float));
  for (std::size_t at = 0; at < vectors.rows; ++at) {
    vectors.copy_row(at, row.data());
    values.append(reinterpret_cast<const char*>(row.data()), row.size() * sizeof(float));
  }
  values = sealed(std::move(values));
  attributes = sealed(std::move(attributes));
  database.run("INSERT INTO log VALUES (?, ?, ?)", head.next_id, Blob{values}, Blob{attributes});
  head.next_id += static_cast<Id>(vectors.rows);
  head.log_bytes += static_cast<std::int64_t>(values.size() + attributes.size());
}

void cut_log(Database& database, Head& head, Id end) {
  database.run("DELETE FROM log WHERE first < ?", end);
  head.log_first = end;
  head.log_bytes = database.number("SELECT sum(length(vectors) + length(attributes)) FROM log");
}

Space plain_space(const Shape& shape) {
  return {.metric = shape.metric(), .dim = shape.dim, .storage = Element::float32, .centre = {}};
}

EmbeddedVector embedded_query(const Space& space, const VectorsView& queries, std::size_t row) {
  EmbeddedVector query;
  query.reserve(space);
  queries.copy_row(row, query.given.data());
  query.norm = checked_norm(query.given.data(), space.dim, space.metric, "query", row);
  query.placement = space.place_query(query.norm);
  return query;
}

Tail::Tail(Database& database, const Head& head, const Catalog& catalog, const Tail* earlier)
    : first_(head.log_first),
      block_rows_(divide_up(kBlockBytes, catalog.shape.dim * sizeof(float))) {
  if (earlier != nullptr && earlier->first_ == first_ && earlier->end() <= head.next_id)
    *this = *earlier;
  const Space space = plain_space(catalog.shape);
  const std::size_t row_bytes = space.dim * sizeof(float);
  Collector attributes(catalog.schema);
  std::vector<float> row(space.dim);
  std::vector<Id> ids;
  Query entry = database.query("SELECT * FROM log WHERE first >= ?", end());
  while (entry.next()) {
    const auto values = unsealed(entry.bytes(1));
    const auto columns = unsealed(entry.bytes(2));
    if (entry.integer(0) != end() || !values || !columns || values->size() % row_bytes != 0)
      database.damaged("an entry of its log is wrong");
    ids.resize(values->size() / row_bytes);
    std::iota(ids.begin(), ids.end(), end());
    attributes.add(decode_attributes(*columns), ids);
    for (std::size_t at = 0; at < values->size(); at += row_bytes) {
      std::memcpy(row.data(), values->data() + at, row_bytes);
      append(space, row.data());
    }
  }
  if (end() != head.next_id) database.damaged("its log is cut short");
  records_ = attributes.move_into(records_);
}

void Tail::append(const Space& space, const float* values) {
  const std::size_t slot = size_ % block_rows_;
  const auto new_block = [&](ChunkedArray rows) {
    return std::shared_ptr<Block>(new Block{{space, std::move(rows)}, slot + 1});
  };
  if (slot == 0) {
    blocks_.push_back(new_block({VectorStore::row_bytes(space), block_rows_}));
  } else if (std::size_t seen = slot;
             !blocks_.back()->used.compare_exchange_strong(seen, slot + 1)) {
    // That slot may hold a row of a transaction that was undone.
    const auto own = new_block({VectorStore::row_bytes(space), block_rows_});
    for (Node node = 0; node < slot; ++node) {
      own->vectors.write(node,
                         reinterpret_cast<const float*>(blocks_.back()->vectors.rows().row(node)));
    }
    blocks_.back() = own;
  }
  blocks_.back()->vectors.write(static_cast<Node>(slot), values);
  ++size_;
}

void Tail::read(Id id, float* out) const {
  const auto row = static_cast<std::size_t>(id - first_);
  blocks_[row / block_rows_]->vectors.read(static_cast<Node>(row % block_rows_), out);
}

std::vector<Hit> Tail::scan(EmbeddedVector& query, const Wanted& wanted,
                            const std::function<bool(Id)>& passes) const {
  std::vector<Hit> heap;
  for (std::size_t start = 0; start < size_; start += block_rows_) {
    const VectorStore& vectors = blocks_[start / block_rows_]->vectors;
    const auto rows = static_cast<Node>(std::min(block_rows_, size_ - start));
    for (Node node = 0; node < rows; ++node) {
      const Hit hit{vectors.metric_distance(query, node, std::min(node + 2, rows - 1)),
                    first_ + static_cast<Id>(start + node)};
      const bool is_near =
          wanted.k > 0
              ? heap.size() < wanted.k || hit.distance < heap.front().distance
              : hit.distance <= wanted.radius || static_cast<float>(hit.distance) <= wanted.radius;
      if (!is_near || !passes(hit.id)) continue;
      heap.push_back(hit);
      std::ranges::push_heap(heap, is_nearer);
      if (wanted.k == 0 || heap.size() <= wanted.k) continue;
      std::ranges::pop_heap(heap, is_nearer);
      heap.pop_back();
    }
  }
  std::ranges::sort_heap(heap, is_nearer);
  return heap;
}

}  // namespace deltaemg::store
