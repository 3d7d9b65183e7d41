// deltaemg.Result. It makes Python objects only for the parts that are asked for.
#pragma once

#include "deltaemg/results.hpp"
#include "gil.hpp"

namespace deltaemg::python {

struct ShapedResult {
  Result result;
  bool one_query = false;  ///< The query was 1-D, so the arrays lose their first axis.
  nb::object keys{};       ///< Made on first use, since it takes an object for each.
  nb::object since{};      ///< Where the index's news stood at the search: see deltaemg._news.
};

nb::dict from_stats(const Stats& stats);

void bind_result(nb::module_& module);

}  // namespace deltaemg::python
