// Figures for people.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "formats/quoting.hpp"

namespace deltaemg::cli {

using formats::JsonObject;
using formats::shortest;

std::string fixed(double value, int decimals);
/// "60,000".
std::string grouped(std::uint64_t count);
/// "0.25", or "12,000".
std::string rate(double per_second);
/// "1 vector", "2 vectors".
std::string counted(std::uint64_t count, std::string_view noun);
/// "1.5 MiB".
std::string byte_size(std::uint64_t bytes);
/// The first `left` columns are aligned left, and the others right.
std::string aligned(const std::vector<std::vector<std::string>>& rows, std::size_t left);

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace deltaemg::cli
