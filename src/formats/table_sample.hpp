// A table's first rows: where its data starts, its header, and what each column holds.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "formats/roles.hpp"
#include "formats/text_reader.hpp"

namespace deltaemg::formats {

struct SampledRow {
  std::size_t line = 0;
  std::vector<std::string> cells;
};

struct TableSample {
  NumberStyle style;
  std::vector<std::string> header;  ///< Empty, or a name for each column.
  std::vector<Content> columns;
  std::vector<SampledRow> rows;  ///< The data; none if the table is empty.
  std::vector<std::string> notes;
};

/// Takes nothing from `text`.
TableSample sample_table(TextReader& text, char delimiter);

}  // namespace deltaemg::formats
