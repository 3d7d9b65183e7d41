#include "cli/plot.hpp"

#include <algorithm>
#include <cmath>

#include "cli/arguments.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

constexpr double kLeft = 90;
constexpr double kRight = 640;
constexpr double kTop = 50;
constexpr double kBottom = 400;

/// Recall runs along x up to 1, and speed up y by powers of ten.
struct Axes {
  explicit Axes(const std::vector<PlotPoint>& points) {
    double missed = 0.004;
    for (const PlotPoint& point : points) {
      missed = std::max(missed, 1 - point.recall);
      lowest = std::min(lowest, std::log10(point.queries_per_second) - 0.15);
      highest = std::max(highest, std::log10(point.queries_per_second) + 0.15);
    }
    for (const double round : {0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001}) {
      if (missed <= 6 * round) step = round;
    }
    steps = static_cast<int>(std::ceil(missed / step));
  }

  [[nodiscard]] double x(double recall) const {
    return kRight - (1 - recall) / (steps * step) * (kRight - kLeft);
  }
  [[nodiscard]] double y(double speed) const {
    return kBottom - (std::log10(speed) - lowest) / (highest - lowest) * (kBottom - kTop);
  }

  double step = 0.2;
  int steps = 0;
  double lowest = 100;
  double highest = -100;
};

std::string svg_text(double x, double y, std::string_view anchor, std::string_view text,
                     std::string_view style = "") {
  return concat({"<text x='", fixed(x, 1), "' y='", fixed(y, 1), "' text-anchor='", anchor, "'",
                 style, ">", text, "</text>\n"});
}

using Spots = std::vector<std::pair<double, double>>;

std::string svg_line(const Spots& spots, std::string_view style = "stroke='#ddd'") {
  std::string svg = concat({"<polyline fill='none' ", style, " points='"});
  for (const auto& [x, y] : spots) svg += concat({fixed(x, 1), ",", fixed(y, 1), " "});
  return svg + "'/>\n";
}

std::string grid(const Axes& axes) {
  std::string svg;
  for (int i = 0; i <= axes.steps; ++i) {
    const double recall = std::abs(1 - i * axes.step);
    const double x = axes.x(recall);
    svg += svg_line({{x, kTop}, {x, kBottom}});
    svg += svg_text(x, kBottom + 20, "middle", fixed(recall, axes.step < 0.01 ? 3 : 2));
  }
  const bool narrow = axes.highest - axes.lowest < 0.8;
  for (auto power = static_cast<int>(std::floor(axes.lowest)); power < axes.highest; ++power) {
    for (const double digit : {1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0}) {
      const double speed = digit * std::pow(10, power);
      const double y = axes.y(speed);
      if (y < kTop || y > kBottom || !(narrow || digit == 1 || digit == 2 || digit == 5)) continue;
      svg += svg_line({{kLeft, y}, {kRight, y}}) + svg_text(kLeft - 8, y + 4, "end", rate(speed));
    }
  }
  return svg + svg_line({{kLeft, kTop}, {kLeft, kBottom}, {kRight, kBottom}}, "stroke='#555'");
}

}  // namespace

std::string plot_svg(const std::vector<PlotPoint>& points, const std::string& title,
                     const std::string& recall_name) {
  const Axes axes(points);
  std::string svg =
      "<svg xmlns='http://www.w3.org/2000/svg' width='780' height='460' viewBox='0 0 780 460' "
      "font-family='sans-serif' font-size='13'>\n<rect width='780' height='460' fill='white'/>\n";
  svg += svg_text(kLeft, 28, "start", title, " font-size='15'") + grid(axes);
  svg += svg_text((kLeft + kRight) / 2, kBottom + 45, "middle", recall_name);
  svg += svg_text(-(kTop + kBottom) / 2, 20, "middle", "queries per second",
                  " transform='rotate(-90)'");

  Spots curve;
  for (const PlotPoint& point : points) {
    if (!point.exact) curve.emplace_back(axes.x(point.recall), axes.y(point.queries_per_second));
  }
  svg += svg_line(curve, "stroke='#1f6fb4' stroke-width='2'");
  Spots labelled;
  for (const PlotPoint& point : points) {
    const double x = axes.x(point.recall);
    const double y = axes.y(point.queries_per_second);
    const std::string fill = point.exact ? " fill='#c8501e'" : " fill='#1f6fb4'";
    svg += concat({"<circle cx='", fixed(x, 1), "' cy='", fixed(y, 1), "' r='4.5'", fill, "/>\n"});
    double label_y = y - 7;
    const auto in_the_way = [&](const auto& other) {
      return std::abs(other.first - x) < 110 && std::abs(other.second - label_y) < 14;
    };
    while (std::any_of(labelled.begin(), labelled.end(), in_the_way)) label_y += 3;
    labelled.emplace_back(x, label_y);
    svg += svg_text(x + 8, label_y, "start", point.label, fill);
  }
  return svg + "</svg>\n";
}

}  // namespace deltaemg::cli
