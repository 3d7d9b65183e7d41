// Speed against recall, as an SVG picture.
#pragma once

#include <string>
#include <vector>

namespace deltaemg::cli {

struct PlotPoint {
  std::string label;
  double recall;
  double queries_per_second;
  bool exact;  ///< Drawn apart from the curve.
};

/// The texts must need no escaping in XML.
std::string plot_svg(const std::vector<PlotPoint>& points, const std::string& title,
                     const std::string& recall_name);

}  // namespace deltaemg::cli
