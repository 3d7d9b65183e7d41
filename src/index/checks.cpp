#include "index/checks.hpp"

#include <limits>
#include <numeric>
#include <string>
#include <utility>

#include "base/flat_map.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {

void check_dim(std::size_t dim) {
  if (dim < 1 || dim > kMaxDim) {
    throw InvalidArgument("the dimension must be from 1 to " + std::to_string(kMaxDim) + ", not " +
                          std::to_string(dim));
  }
}

void check_shape(const VectorsView& view, std::size_t dim, std::string_view what) {
  if (view.dim != dim) {
    throw InvalidArgument("the " + std::string(what) + " have dimension " +
                          std::to_string(view.dim) + ", but the index has dimension " +
                          std::to_string(dim));
  }
  if (view.element > Element::bfloat16) throw InvalidArgument("unknown element type");
  if (view.data == nullptr && view.rows > 0)
    throw InvalidArgument("the " + std::string(what) + " are null");
  if (view.rows > kMaxVectors) {
    throw InvalidArgument(std::to_string(view.rows) + " " + std::string(what) +
                          " are more than the limit of " + std::to_string(kMaxVectors));
  }
}

void check_id(Id id) {
  if (id < 0) throw InvalidArgument("an id must be from 0 to 2^63 - 1, not " + std::to_string(id));
}

std::vector<Id> checked_ids(const Rows& rows, std::size_t count, std::uint64_t first_default) {
  for (const auto& [name, given] :
       {std::pair{"ids", rows.ids.size()}, {"labels", rows.labels.size()}}) {
    if (given != 0 && given != count) {
      throw InvalidArgument("there are " + std::to_string(count) + " vectors, but " +
                            std::to_string(given) + " " + name);
    }
  }
  check_records(rows, count);
  if (rows.ids.empty()) {
    if (first_default + count > std::uint64_t{1} << 63) {
      throw InvalidArgument("no ids are left above the largest one: give the ids");
    }
    std::vector<Id> ids(count);
    std::iota(ids.begin(), ids.end(), first_default);
    return ids;
  }
  FlatMap seen;
  seen.reserve(count);
  for (std::size_t row = 0; row < count; ++row) {
    const Id id = rows.ids[row];
    check_id(id);
    if (const auto earlier = seen.find(id)) {
      throw InvalidArgument("the id " + std::to_string(id) + " is given twice, in rows " +
                            std::to_string(*earlier) + " and " + std::to_string(row));
    }
    seen.assign(id, static_cast<std::uint32_t>(row));
  }
  return {rows.ids.begin(), rows.ids.end()};
}

}  // namespace deltaemg
