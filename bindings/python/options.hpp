// The option structs, from the keywords of the Python methods.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "deltaemg/formats.hpp"
#include "deltaemg/options.hpp"
#include "gil.hpp"

namespace deltaemg::python {

BuildOptions to_build_options(const nb::dict& options);
/// None, a number of bytes, or a size such as "2GB".
std::optional<std::size_t> to_memory(nb::handle value);
ReadOptions to_read_options(const nb::dict& options);
/// A tuple, which is quicker than a dictionary, of k, Accuracy's keys, allow, threads, where
/// and group_by.
SearchOptions to_search_options(const nb::tuple& options);

/// A tuple of the ids, labels, keys, attributes and roles that come with some vectors.
class RowsArgument {
 public:
  RowsArgument(const nb::tuple& rows, std::size_t row_count);

  [[nodiscard]] Rows rows() const {
    return {ids_, labels_, keys_, attributes_, roles_ ? &*roles_ : nullptr};
  }

 private:
  std::span<const Id> ids_;
  std::vector<std::string> labels_;
  std::vector<std::string> keys_;
  std::vector<Column> attributes_;
  std::optional<ColumnRoles> roles_;
};

}  // namespace deltaemg::python
