#include "deltaemg/progress_bar.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace deltaemg {
namespace {

using namespace std::chrono_literals;

constexpr auto kFirstDraw = 300ms;
constexpr auto kBetweenDraws = 100ms;
constexpr std::size_t kStageColumns = 14;
constexpr std::size_t kStatusColumns = 20;
constexpr std::size_t kWidestBar = 30;

std::string duration(double seconds) {
  const auto whole = static_cast<long>(std::ceil(std::min(seconds, 1e8)));
  if (whole < 60) return std::to_string(whole) + "s";
  if (whole < 3600) return std::to_string(whole / 60) + "m " + std::to_string(whole % 60) + "s";
  return std::to_string(whole / 3600) + "h " + std::to_string(whole / 60 % 60) + "m";
}

std::string bar(double fraction, std::size_t width) {
  std::string cells(static_cast<std::size_t>(fraction * static_cast<double>(width)), '=');
  cells += '>';
  cells.resize(width, ' ');
  return " [" + cells + "]";
}

}  // namespace

ProgressBar::ProgressBar(Sink sink, std::size_t columns, Clock::time_point start)
    : sink_(std::move(sink)),
      columns_(std::max<std::size_t>(columns, 2)),
      start_(start),
      next_draw_(start + kFirstDraw) {}

void ProgressBar::update(const Progress& progress, Clock::time_point now) {
  if (now < next_draw_) return;
  next_draw_ = now + kBetweenDraws;
  const double fraction = progress.fraction > 0 ? std::min(progress.fraction, 1.0) : 0.0;
  const double elapsed = std::chrono::duration<double>(now - start_).count();

  std::string line(progress.stage);
  line.resize(std::max(line.size(), kStageColumns), ' ');
  const std::size_t taken = line.size() + kStatusColumns + 4;
  if (columns_ >= taken + 5) line += bar(fraction, std::min(columns_ - taken, kWidestBar));
  line.append(" ").append(std::to_string(static_cast<int>(fraction * 100))).append("%  ");
  // Below one per cent, an estimate would be noise.
  line += fraction >= 0.01 ? duration(elapsed * (1 - fraction) / fraction) + " left"
                           : duration(elapsed);

  // A line that reaches the last column wraps, and could not be drawn over.
  line.resize(std::min(std::max(line.size(), drawn_), columns_ - 1), ' ');
  drawn_ = line.size();
  sink_("\r" + line);
}

void ProgressBar::clear() {
  if (drawn_ > 0) sink_(std::string("\r").append(std::exchange(drawn_, 0), ' ').append("\r"));
}

}  // namespace deltaemg
