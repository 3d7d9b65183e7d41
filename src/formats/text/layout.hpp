// A table's layout, as its first rows show it: its header, what each column holds, and its role.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "formats/roles.hpp"
#include "formats/text/text_reader.hpp"

namespace deltaemg::formats {

struct SampledRow {
  std::size_t line = 0;
  std::vector<std::string> cells;
};

struct TableSample {
  NumberStyle style;
  bool has_header = false;
  std::vector<Heading> columns;
  std::vector<SampledRow> rows;  ///< The data; none if the table is empty.
};

/// Takes nothing from `text`.
TableSample sample_table(TextReader& text, char delimiter);

struct TableRoles {
  RoleChooser chooser;
  bool whole_vectors = false;  ///< The one column of `values` holds a vector in each cell.
  bool results = false;        ///< `values` are the query and id columns of search results.
  /// Left out for being empty in the sample, so they must stay empty.
  std::vector<std::size_t> spacers{};
};

/// Throws where a column may or may not be a coordinate.
TableRoles assign_roles(const Input& input, const TableSample& sample);

}  // namespace deltaemg::formats
