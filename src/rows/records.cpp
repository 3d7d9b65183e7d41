#include "rows/records.hpp"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "rows/values.hpp"

namespace deltaemg {
namespace {

void check_keys(std::span<const std::string> keys) {
  std::vector<Pair> hashes;
  hashes.reserve(keys.size());
  for (std::size_t row = 0; row < keys.size(); ++row) {
    if (keys[row].empty() || keys[row].size() > kMaxTextBytes) {
      throw InvalidArgument("the key in row " + std::to_string(row) +
                            (keys[row].empty() ? " is empty" : " is over 8 MiB"));
    }
    hashes.push_back({hash_text(keys[row]), row});
  }
  std::sort(hashes.begin(), hashes.end(), [&](const Pair& a, const Pair& b) {
    if (a.first != b.first) return a.first < b.first;
    return std::tie(keys[a.second], a.second) < std::tie(keys[b.second], b.second);
  });
  const auto twice = std::ranges::adjacent_find(hashes, [&](const Pair& a, const Pair& b) {
    return a.first == b.first && keys[a.second] == keys[b.second];
  });
  if (twice == hashes.end()) return;
  throw InvalidArgument("the key " + in_quotes(keys[twice->second]) + " is given twice, in rows " +
                        std::to_string(twice[0].second) + " and " +
                        std::to_string(twice[1].second));
}

}  // namespace

void check_records(const Rows& rows, std::size_t count) {
  const auto require_count = [&](std::size_t given, const std::string& what) {
    if (given == count) return;
    throw InvalidArgument("there are " + std::to_string(count) + " rows, but " +
                          std::to_string(given) + " " + what);
  };
  if (!rows.keys.empty()) require_count(rows.keys.size(), "keys");
  check_keys(rows.keys);
  for (const std::string& label : rows.labels) {
    if (label.size() > kMostPageText) throw InvalidArgument("a label is over 4 GiB");
  }
  if (rows.attributes.size() > kMaxAttributes)
    throw InvalidArgument("an index has at most " + std::to_string(kMaxAttributes) + " attributes");
  std::set<std::string_view> names;
  for (const Column& column : rows.attributes) {
    const std::string name = "the attribute " + in_quotes(column.name);
    if (column.name.empty()) throw InvalidArgument("an attribute needs a name");
    if (!names.insert(column.name).second) throw InvalidArgument(name + " is given twice");
    if (column.type > ColumnType::strings || values_of_its_type(column) != column.size())
      throw InvalidArgument(name + " has values that are not of its type");
    require_count(column.size(), "values of " + name);
    if (!column.missing.empty()) require_count(column.missing.size(), "missing marks of " + name);
  }
}

void Records::replace_keys(std::span<const Id> ids, std::span<const std::string> keys) {
  std::vector<Pairs::Edit> edits;
  edits.reserve(keys.size());
  for (std::size_t row = 0; row < ids.size(); ++row) {
    const Pair pair{static_cast<std::uint64_t>(ids[row]), 0};
    const std::string_view old = key_of(ids[row]);
    if (!keys.empty() && old == keys[row]) continue;
    if (!old.empty()) edits.push_back({{pair, old}, true});
    if (keys.empty()) continue;
    if (const Id owner = id_of(keys[row]); owner != kNoId) {
      throw InvalidArgument("the key " + in_quotes(keys[row]) + " has the id " +
                            std::to_string(owner) + ", not " + std::to_string(ids[row]));
    }
    edits.push_back({{pair, keys[row]}});
  }
  keys_ = keys_.changed(std::move(edits));
}

void Records::replace_labels(std::span<const Id> ids, std::span<const std::string> labels) {
  std::vector<Pairs::Edit> edits;
  edits.reserve(ids.size());
  for (std::size_t row = 0; row < ids.size(); ++row) {
    const std::string_view label = labels.empty() ? std::string_view() : labels[row];
    edits.push_back({{{static_cast<std::uint64_t>(ids[row]), 0}, label}, label.empty()});
  }
  labels_ = labels_.changed(std::move(edits));
}

Records Records::with(std::span<const Id> ids, const Rows& rows) const {
  Records result = with_columns(ids, rows.attributes);
  if (!rows.keys.empty()) result.replace_keys(ids, rows.keys);
  if (!rows.labels.empty()) result.replace_labels(ids, rows.labels);
  if (rows.attributes.empty()) return result;
  const std::vector<std::size_t> given = places_of(rows.attributes);
  for (std::size_t at = 0; at < attributes_.size(); ++at) {
    if (std::ranges::find(given, at) == given.end())
      result.attributes_[at] = attributes_[at].changed(ids, nullptr);
  }
  return result;
}

std::vector<std::size_t> Records::places_of(std::span<const Column> columns) const {
  std::vector<std::size_t> places;
  std::size_t end = attributes_.size();
  for (const Column& column : columns) {
    const auto is_alike = [&](const Attribute& held) {
      return equal_ignoring_case(held.name(), column.name);
    };
    const Attribute* held = find(column.name, true);
    // A table that has both "Year" and "year" means two columns.
    const bool is_second = held != nullptr && held->name() != column.name &&
                           std::ranges::find(columns, held->name(), &Column::name) != columns.end();
    const std::size_t place =
        held == nullptr || is_second ? end++ : static_cast<std::size_t>(held - attributes_.data());
    if (held == nullptr ? std::ranges::any_of(attributes_, is_alike)
                        : std::ranges::find(places, place) != places.end()) {
      throw InvalidArgument("the attribute " + in_quotes(column.name) +
                            " is in doubt, since names differ only in their letter case; " +
                            list_columns());
    }
    places.push_back(place);
  }
  return places;
}

Records Records::with_columns(std::span<const Id> ids, std::span<const Column> columns) const {
  Records result = *this;
  const std::vector<std::size_t> places = places_of(columns);
  for (std::size_t i = 0; i < columns.size(); ++i) {
    if (places[i] == result.attributes_.size())
      result.attributes_.emplace_back(columns[i].name, columns[i].type);
    Attribute& held = result.attributes_[places[i]];
    held = held.changed(ids, &columns[i]);
  }
  if (result.attributes_.size() > kMaxAttributes)
    throw InvalidArgument("an index has at most " + std::to_string(kMaxAttributes) + " attributes");
  return result;
}

Records Records::without(std::span<const Id> ids) const {
  Records result = *this;
  if (has_keys()) result.replace_keys(ids, {});
  if (has_labels()) result.replace_labels(ids, {});
  for (Attribute& attribute : result.attributes_) attribute = attribute.changed(ids, nullptr);
  return result;
}

Id Records::id_of(std::string_view key) const {
  const auto entry = keys_.find(key);
  return entry ? static_cast<Id>(entry->first) : kNoId;
}

const Attribute* Records::find(std::string_view name, bool any_case) const {
  const Attribute* alike = nullptr;
  std::size_t count = 0;
  for (const Attribute& attribute : attributes_) {
    if (attribute.name() == name) return &attribute;
    if (any_case && equal_ignoring_case(attribute.name(), name) && ++count == 1) alike = &attribute;
  }
  return count == 1 ? alike : nullptr;
}

std::string Records::list_columns() const {
  constexpr std::size_t kMostListed = 50;
  if (attributes_.empty()) return "the index has no attributes";
  std::string list = "the columns are ";
  for (std::size_t i = 0; i < std::min(attributes_.size(), kMostListed); ++i) {
    list += (i > 0 ? ", " : "") + in_quotes(attributes_[i].name());
  }
  return attributes_.size() > kMostListed ? list + " and more" : list;
}

std::size_t Records::bytes() const {
  std::size_t total = keys_.bytes() + labels_.bytes();
  for (const Attribute& attribute : attributes_) total += attribute.bytes();
  return total;
}

void Records::write_keys(const SectionSink& sink) const {
  if (has_keys()) keys_.write(sink);
}

void Records::write_labels(const SectionSink& sink) const {
  if (has_labels()) labels_.write(sink);
}

void Records::write_attributes(const SectionSink& sink) const {
  for (const Attribute& attribute : attributes_) attribute.write(sink);
}

Records Records::with_listed_labels(Buffer<char> list) const {
  std::vector<Pairs::Edit> edits;
  SectionSource source(std::move(list));
  while (!source.at_end()) {
    const auto id = source.value<std::uint64_t>();
    const auto length = source.value<std::uint32_t>();
    edits.push_back({{{id, 0}, {source.take(length).get(), length}}});
  }
  Records result = *this;
  result.labels_ = labels_.changed(std::move(edits));
  return result;
}

Records Records::read(Buffer<char> keys, Buffer<char> labels, Buffer<char> attributes) {
  Records records;
  if (SectionSource source(std::move(keys)); !source.at_end()) {
    records.keys_ = Texts::read(source);
    require_sound_rows(source.at_end());
  }
  if (SectionSource source(std::move(labels)); !source.at_end()) {
    records.labels_ = Pairs::read(source);
    require_sound_rows(source.at_end());
  }
  for (SectionSource source(std::move(attributes)); !source.at_end();) {
    Attribute attribute = Attribute::read(source);
    require_sound_rows(records.attributes_.size() < kMaxAttributes &&
                       records.find(attribute.name(), false) == nullptr);
    records.attributes_.push_back(std::move(attribute));
  }
  return records;
}

void Records::check(std::span<const Id> sorted_ids) const {
  const auto check_owners = [&](const Pairs& pairs) {
    auto id = sorted_ids.begin();
    pairs.for_each([&](const Pair& pair) {
      while (id != sorted_ids.end() && std::cmp_less(*id, pair.first)) ++id;
      require_sound_rows(id != sorted_ids.end() && std::cmp_equal(*id, pair.first));
    });
  };
  require_sound_rows(keys_.is_sound() && labels_.is_sorted());
  for (const Pairs* names : {&keys_.by_number(), &labels_}) {
    check_owners(*names);
    names->for_each([](const Pairs::Entry& name) {
      require_sound_rows(name.second == 0 && !name.text.empty());
    });
  }
  for (const Attribute& attribute : attributes_) {
    require_sound_rows(attribute.is_sound());
    check_owners(attribute.values());
  }
}

Records Records::owned() const {
  Records copy;
  copy.keys_ = keys_.owned();
  copy.labels_ = labels_.owned();
  for (const Attribute& attribute : attributes_) copy.attributes_.push_back(attribute.owned());
  return copy;
}

}  // namespace deltaemg
