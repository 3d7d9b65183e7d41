#include "c/result.hpp"

#include <algorithm>

namespace deltaemg::c {
namespace {

constexpr deltaemg_value kMissing{};

deltaemg_value text_value(const std::string& text) {
  return deltaemg_array(DELTAEMG_TEXT, text.c_str(), text.size());
}

template <class Items, class Convert>
deltaemg_value listed(deltaemg_result& result, const Items& items, Convert convert_one) {
  std::vector<deltaemg_value> values(items.size());
  std::ranges::transform(items, values.begin(), convert_one);
  return result.array(DELTAEMG_LIST, std::move(values));
}

deltaemg_value cell_of(deltaemg_result& result, const Column& column, std::size_t row) {
  if (!column.missing.empty() && column.missing[row]) return kMissing;
  if (column.type == ColumnType::real) return deltaemg_real(column.reals[row]);
  if (column.type == ColumnType::string) return text_value(column.strings[row]);
  if (column.type == ColumnType::strings) return listed(result, column.lists[row], text_value);
  return {tag_of(column.type), column.integers[row], 0, nullptr, 0};
}

}  // namespace

RangeResult without_padding(Result& result) {
  RangeResult hits{{0},
                   std::move(result.ids),
                   std::move(result.distances),
                   result.stats,
                   std::move(result.keys)};
  std::size_t size = 0;
  for (std::size_t at = 0; at < hits.ids.size(); ++at) {
    if (hits.ids[at] != kNoId) {
      hits.ids[size] = hits.ids[at];
      hits.distances[size] = hits.distances[at];
      if (!hits.keys.empty()) std::swap(hits.keys[size], hits.keys[at]);
      ++size;
    }
    if ((at + 1) % result.k == 0) hits.offsets.push_back(size);
  }
  hits.ids.resize(size);
  hits.distances.resize(size);
  if (!hits.keys.empty()) hits.keys.resize(size);
  return hits;
}

}  // namespace deltaemg::c

namespace c = deltaemg::c;

deltaemg_value deltaemg_result::names(c::Strings strings) {
  return c::listed(*this, keep(std::move(strings)), [](const std::string& name) {
    return name.empty() ? c::kMissing : c::text_value(name);
  });
}

deltaemg_value deltaemg_result::texts(c::Texts strings) {
  return c::listed(*this, keep(std::move(strings)),
                   [](const auto& text) { return text ? c::text_value(*text) : c::kMissing; });
}

deltaemg_value deltaemg_result::reals(std::span<const double> numbers) {
  return c::listed(*this, numbers, deltaemg_real);
}

deltaemg_value deltaemg_result::attributes(std::vector<deltaemg::Column> columns) {
  std::vector<deltaemg_entry> entries;
  for (const deltaemg::Column& column : keep(std::move(columns))) {
    std::vector<deltaemg_value> cells(column.size());
    for (std::size_t row = 0; row < cells.size(); ++row)
      cells[row] = c::cell_of(*this, column, row);
    entries.push_back({column.name.c_str(), array(DELTAEMG_LIST, std::move(cells))});
  }
  return array(DELTAEMG_MAP, std::move(entries));
}

void deltaemg_result::set_offsets(std::span<const std::size_t> offsets) {
  size = offsets.back();
  set("offsets",
      array(DELTAEMG_INTEGERS, std::vector<std::int64_t>(offsets.begin(), offsets.end())));
}

void deltaemg_result::set_hits(deltaemg::RangeResult hits) {
  set_offsets(hits.offsets);
  set("ids", array(DELTAEMG_INTEGERS, std::move(hits.ids)));
  set("distances", array(DELTAEMG_FLOATS, std::move(hits.distances)));
  if (!hits.keys.empty()) set("keys", names(std::move(hits.keys)));
}

size_t deltaemg_size(const deltaemg_result* result) { return result != nullptr ? result->size : 0; }

const int64_t* deltaemg_ids(const deltaemg_result* result) {
  return static_cast<const int64_t*>(deltaemg_get(result, "ids")->data);
}

const float* deltaemg_distances(const deltaemg_result* result) {
  return static_cast<const float*>(deltaemg_get(result, "distances")->data);
}

const deltaemg_value* deltaemg_get(const deltaemg_result* result, const char* name) {
  if (result == nullptr || name == nullptr) return &c::kMissing;
  const auto found =
      std::ranges::find(result->parts, std::string_view(name), &deltaemg_entry::name);
  return found != result->parts.end() ? &found->value : &c::kMissing;
}

void deltaemg_free(deltaemg_result* result) { delete result; }
