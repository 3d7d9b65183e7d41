// Which of a table's columns are its ids, labels, keys, attributes and coordinates.
#pragma once

#include <string>
#include <vector>

#include "formats/table_sample.hpp"

namespace deltaemg::formats {

struct TableRoles {
  RoleChooser chooser;
  bool whole_vectors = false;  ///< The one column of `values` holds a vector in each cell.
  bool results = false;        ///< `values` are the query and id columns of search results.
  /// Left out for being empty in the sample, so they must stay empty.
  std::vector<std::size_t> spacers{};
  std::vector<std::string> notes{};
};

/// Throws where a column may or may not be a coordinate.
TableRoles assign_roles(const Input& input, const TableSample& sample);

}  // namespace deltaemg::formats
