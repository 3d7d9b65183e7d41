// The library's answers as C values, and the memory that those point to.
#pragma once

#include <memory>

#include "c/values.hpp"
#include "deltaemg/results.hpp"

struct deltaemg_result {
  explicit deltaemg_result(std::size_t rows = 0) : size(rows) {}

  /// `name` must be a literal.
  void set(const char* name, deltaemg_value value) { parts.push_back({name, value}); }

  template <class T>
  const T& keep(T owned) {
    auto place = std::make_shared<const T>(std::move(owned));
    kept.push_back(place);
    return *place;
  }
  template <class T>
  deltaemg_value array(std::int32_t type, T items) {
    const T& own = keep(std::move(items));
    return deltaemg_array(type, own.data(), own.size());
  }
  /// An empty string is a missing value.
  deltaemg_value names(deltaemg::c::Strings strings);
  deltaemg_value texts(deltaemg::c::Texts strings);
  deltaemg_value reals(std::span<const double> numbers);
  deltaemg_value attributes(std::vector<deltaemg::Column> columns);

  void set_offsets(std::span<const std::size_t> offsets);
  /// Its offsets, ids, distances and any keys.
  void set_hits(deltaemg::RangeResult hits);

  std::size_t size;
  std::vector<deltaemg_entry> parts;
  std::vector<std::shared_ptr<const void>> kept;
};

namespace deltaemg::c {

using Answer = std::unique_ptr<deltaemg_result>;

/// It takes all but the error bounds.
RangeResult without_padding(Result& result);

}  // namespace deltaemg::c
