#include "c/values.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "c/status.hpp"
#include "rows/values.hpp"

namespace deltaemg::c {
namespace {

/// In the order of ColumnType.
constexpr std::array<std::int32_t, 6> kTags{DELTAEMG_INTEGER, DELTAEMG_REAL,      DELTAEMG_BOOLEAN,
                                            DELTAEMG_TEXT,    DELTAEMG_TIMESTAMP, DELTAEMG_LIST};

void expect(bool holds, const char* name, const char* wanted) {
  if (!holds) throw InvalidArgument(in_quotes(name) + " needs " + wanted);
}

template <class T>
std::span<const T> array_of(const deltaemg_value& value, std::int32_t type, const char* name,
                            const char* wanted) {
  expect(value.type == type, name, wanted);
  expect(value.data != nullptr || value.size == 0, name, "data that are not NULL");
  return {static_cast<const T*>(value.data), value.size};
}

std::span<const deltaemg_value> list_of(const deltaemg_value& value, const char* name) {
  return array_of<deltaemg_value>(value, DELTAEMG_LIST, name, "a list");
}

template <class Take>
void for_each_item(const deltaemg_value& list, const char* name, Take take) {
  if (list.type != DELTAEMG_INTEGERS) {
    std::ranges::for_each(list_of(list, name), take);
    return;
  }
  for (const auto item : array_of<std::int64_t>(list, list.type, name, "a list"))
    take(deltaemg_integer(item));
}

template <class T>
void convert_items(const deltaemg_value& list, const char* name, std::vector<T>& items) {
  for_each_item(list, name,
                [&](const deltaemg_value& item) { convert(item, name, items.emplace_back()); });
}

template <class T>
T converted(const deltaemg_value& value, const char* name) {
  T target{};
  convert(value, name, target);
  return target;
}

AttributeValue attribute_of(const deltaemg_value& value, const char* name) {
  switch (value.type) {
    case DELTAEMG_NULL:
      return {};
    case DELTAEMG_INTEGER:
      return value.integer;
    case DELTAEMG_BOOLEAN:
      return std::int64_t{value.integer != 0};
    case DELTAEMG_REAL:
      return std::isnan(value.real) ? AttributeValue() : value.real;
    case DELTAEMG_TIMESTAMP:
      return Timestamp{value.integer};
    case DELTAEMG_LIST:
      return converted<Strings>(value, name);
    default:
      expect(value.type == DELTAEMG_TEXT, name, "numbers, texts, times or lists of texts");
      return converted<std::string>(value, name);
  }
}

Column column_of(const char* name, const deltaemg_value& list) {
  std::optional<std::int32_t> tag;
  const auto is_number = [](int type) { return type == DELTAEMG_INTEGER || type == DELTAEMG_REAL; };
  for_each_item(list, name, [&](const deltaemg_value& item) {
    if (attribute_of(item, name).index() == 0 || tag == item.type) return;
    expect(!tag || (is_number(*tag) && is_number(item.type)), name, "values of one type");
    tag = tag ? DELTAEMG_REAL : item.type;
  });
  const auto place = std::ranges::find(kTags, tag.value_or(DELTAEMG_INTEGER)) - kTags.begin();
  Column column{name, static_cast<ColumnType>(place)};
  for_each_item(list, name, [&](const deltaemg_value& item) {
    if (tag == DELTAEMG_REAL && item.type == DELTAEMG_INTEGER) {
      expect(std::is_eq(compare_numbers(item.integer, static_cast<double>(item.integer))), name,
             "integers that a float can hold, since it has floats too");
    }
    append(column, attribute_of(item, name));
  });
  return column;
}

Condition test_of(std::string column, const std::string& sign, const deltaemg_value& operand,
                  const char* name) {
  if (sign == "contains") return Condition::contains(column, attribute_of(operand, name));
  if (sign == "in") {
    std::vector<AttributeValue> choices;
    for_each_item(operand, name,
                  [&](const deltaemg_value& item) { choices.push_back(attribute_of(item, name)); });
    return Condition::one_of(std::move(column), std::move(choices));
  }
  constexpr std::array<std::string_view, 6> kSigns{"=", "!=", "<", "<=", ">", ">="};
  const auto found = std::ranges::find(kSigns, sign);
  if (found == kSigns.end()) throw InvalidArgument("there is no comparison " + in_quotes(sign));
  return Condition::compare(std::move(column), static_cast<Relation>(found - kSigns.begin()),
                            attribute_of(operand, name));
}

Condition condition_of(const deltaemg_value& value, const char* name, std::size_t depth) {
  if (value.type == DELTAEMG_TEXT) return converted<std::string>(value, name);
  expect(depth <= kMaxConditionDepth, name, "a condition that is not nested so deeply");
  const auto items = array_of<deltaemg_value>(value, DELTAEMG_LIST, name, "a text or a list");
  expect(items.size() == 2 || items.size() == 3, name, "lists of two or three items");
  const auto first = converted<std::string>(items[0], name);
  if (items.size() == 3)
    return test_of(first, converted<std::string>(items[1], name), items[2], name);
  if (first == "not") return Condition::negation(condition_of(items[1], name, depth + 1));
  expect(first == "and" || first == "or", name, "\"and\", \"or\" or \"not\" first in a pair");
  std::vector<Condition> parts;
  for (const deltaemg_value& part : list_of(items[1], name))
    parts.push_back(condition_of(part, name, depth + 1));
  return first == "and" ? Condition::all(parts) : Condition::any(parts);
}

}  // namespace

void convert(const deltaemg_value& value, const char* name, std::int64_t& integer) {
  expect(value.type == DELTAEMG_INTEGER, name, "an integer");
  integer = value.integer;
}

void convert(const deltaemg_value& value, const char* name, std::size_t& size) {
  expect(converted<std::int64_t>(value, name) >= 0, name, "an integer that is not negative");
  size = static_cast<std::size_t>(value.integer);
}

void convert(const deltaemg_value& value, const char* name, double& real) {
  expect(value.type == DELTAEMG_REAL || value.type == DELTAEMG_INTEGER, name, "a number");
  real = value.type == DELTAEMG_REAL ? value.real : static_cast<double>(value.integer);
}

void convert(const deltaemg_value& value, const char* name, bool& truth) {
  const bool is_bit = value.type == DELTAEMG_INTEGER && (value.integer == 0 || value.integer == 1);
  expect(value.type == DELTAEMG_BOOLEAN || is_bit, name, "a Boolean, 0 or 1");
  truth = value.integer != 0;
}

void convert(const deltaemg_value& value, const char* name, std::string& text) {
  const auto bytes = array_of<char>(value, DELTAEMG_TEXT, name, "a text");
  text.assign(bytes.begin(), bytes.end());
}

void convert(const deltaemg_value& value, const char* name, Metric& metric) {
  metric = parse_metric(converted<std::string>(value, name));
}

void convert(const deltaemg_value& value, const char* name, Kind& kind) {
  kind = parse_kind(converted<std::string>(value, name));
}

void convert(const deltaemg_value& value, const char* name, Audit& audit) {
  audit = value.type == DELTAEMG_TEXT ? parse_audit(converted<std::string>(value, name))
                                      : Audit(converted<bool>(value, name));
}

void convert(const deltaemg_value& value, const char* name, ProgressCallback& progress) {
  const auto given = array_of<deltaemg_progress>(value, DELTAEMG_PROGRESS, name, "a callback");
  expect(given.size() == 1 && given[0].report != nullptr, name, "one callback");
  progress = [callback = given[0]](const Progress& now) {
    return callback.report(callback.context, std::string(now.stage).c_str(), now.fraction) != 0;
  };
}

void convert(const deltaemg_value& value, const char* name, Condition& condition) {
  condition = condition_of(value, name, 0);
}

void convert(const deltaemg_value& value, const char* name, std::vector<Id>& ids) {
  convert_items(value, name, ids);
}

void convert(const deltaemg_value& value, const char* name, Strings& strings) {
  convert_items(value, name, strings);
}

void convert(const deltaemg_value& value, const char* name, Texts& texts) {
  convert_items(value, name, texts);
}

void convert(const deltaemg_value& value, const char* name, std::vector<Column>& columns) {
  for (const deltaemg_entry& entry : array_of<deltaemg_entry>(value, DELTAEMG_MAP, name, "a map"))
    columns.push_back(column_of(not_null(entry.name, "an attribute's name"), entry.value));
}

VectorsView view_of(const deltaemg_vectors* vectors) {
  constexpr std::array kElements{Element::float32,  Element::float64, Element::float16,
                                 Element::bfloat16, Element::int8,    Element::uint8};
  const auto element = static_cast<std::size_t>(not_null(vectors, "the vectors")->element);
  if (element >= kElements.size())
    throw InvalidArgument("there is no type of element " + std::to_string(vectors->element));
  if (vectors->rows > 0) not_null(vectors->data, "the vectors' data");
  return {vectors->data, kElements[element], vectors->rows, vectors->dim};
}

std::int32_t tag_of(ColumnType type) { return kTags[static_cast<std::size_t>(type)]; }

}  // namespace deltaemg::c
