#include "store/schema.hpp"

#include <algorithm>

#include "rows/values.hpp"
#include "where/binding.hpp"

namespace deltaemg::store {
namespace {

constexpr Id kSampleRow[] = {0};
/// It keeps a column that has had such an integer from turning into floats.
constexpr std::int64_t kNoFloat = (std::int64_t{1} << 53) + 1;

/// Never a user's value, which would outlast its row.
AttributeValue made_up_value(const Attribute& attribute) {
  if (attribute.values().size() == 0) return {};
  if (attribute.is_list()) return std::vector<std::string>();
  if (attribute.has_texts()) return std::string();
  std::int64_t value = 0;
  if (attribute.type() != ColumnType::integer) return value;
  attribute.values().for_each([&](const Pair& pair) {
    const std::int64_t held = decode_integer(pair.second);
    if (!std::is_eq(compare_numbers(held, static_cast<double>(held)))) value = kNoFloat;
  });
  return value;
}

}  // namespace

Schema Schema::of(const Records& admitted) {
  std::vector<Column> columns;
  for (const Attribute& attribute : admitted.attributes())
    append(columns.emplace_back(Column{attribute.name(), attribute.type()}),
           made_up_value(attribute));
  return Schema(Records().with_columns(kSampleRow, columns));
}

bool operator==(const Schema& a, const Schema& b) {
  return std::ranges::equal(a.sample_.attributes(), b.sample_.attributes(),
                            [](const Attribute& mine, const Attribute& theirs) {
                              return mine.name() == theirs.name() && mine.type() == theirs.type() &&
                                     mine.value_of(0) == theirs.value_of(0);
                            });
}

std::vector<AttributeInfo> Schema::columns() const {
  std::vector<AttributeInfo> columns;
  for (const Attribute& attribute : sample_.attributes())
    columns.push_back({attribute.name(), attribute.type()});
  return columns;
}

Records Schema::widened(const Records& records) const {
  std::vector<Column> columns;
  for (const Attribute& attribute : sample_.attributes())
    columns.push_back({attribute.name(), attribute.type()});
  return records.with_columns({}, columns);
}

void Schema::check(const Condition& where, std::size_t rows) const {
  if (where) static_cast<void>(bind_condition(*where.expression(), sample_, rows));
}

void Collector::add(const Records& from, std::span<const Id> ids) {
  for (const Attribute& attribute : from.attributes()) {
    if (attribute.values().size() == 0) continue;
    const auto [at, is_new] = values_.try_emplace(attribute.name());
    Values& values = at->second;
    if (is_new) {
      const Attribute* known = schema_.sample().find(attribute.name(), false);
      require_sound_rows(known != nullptr);
      values.column = {known->name(), known->type()};
    }
    for (const Id id : ids) {
      AttributeValue value = attribute.value_of(id);
      if (value.index() == 0) continue;
      values.ids.push_back(id);
      append(values.column, std::move(value));
    }
  }
}

Records Collector::move_into(const Records& records) {
  Records result = schema_.widened(records);
  for (const auto& [name, values] : std::exchange(values_, {}))
    result = result.with_columns(values.ids, {&values.column, 1});
  return result;
}

std::string encode_attributes(const Records& records) {
  std::string bytes;
  records.write_attributes([&](std::string_view piece) { bytes += piece; });
  return bytes;
}

std::string encode_for_log(const Records& admitted) {
  std::string bytes;
  for (const Attribute& attribute : admitted.attributes()) {
    if (attribute.values().count(1, kLargestNumber) > 0)
      attribute.write([&](std::string_view piece) { bytes += piece; });
  }
  return bytes;
}

Records decode_attributes(std::string_view bytes) {
  if (bytes.empty()) return {};
  Buffer<char> owned(bytes.size());
  std::ranges::copy(bytes, owned.data());
  return Records::read({}, {}, std::move(owned));
}

}  // namespace deltaemg::store
