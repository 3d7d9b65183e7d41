#include "rows.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "arrays.hpp"
#include "define.hpp"
#include "deltaemg/condition.hpp"
#include "deltaemg/error.hpp"
#include "scalars.hpp"

namespace deltaemg::python {
namespace {

constexpr std::array<std::string_view, 3> kIdChoices{"given", "named", "guessed"};

template <class T>
std::vector<T> from_bytes(nb::handle value) {
  const auto bytes = nb::cast<nb::bytes>(value);
  std::vector<T> values(bytes.size() / sizeof(T));
  if (!values.empty()) std::memcpy(values.data(), bytes.data(), values.size() * sizeof(T));
  return values;
}

template <class T>
nb::object to_bytes(const std::vector<T>& values) {
  return nb::bytes(values.data(), values.size() * sizeof(T));
}

Column to_column(const nb::tuple& given) {
  Column column{to_text(given[0], "an attribute's name"), to_column_type(given[1])};
  const std::string name = "a value of the attribute '" + column.name + "'";
  const nb::handle values = given[2];
  if (column.type == ColumnType::strings) {
    for (const nb::handle list : values) column.lists.push_back(to_texts(list, name.c_str()));
  } else if (column.type == ColumnType::string) {
    column.strings = to_texts(values, name.c_str());
  } else if (column.type == ColumnType::real) {
    column.reals = from_bytes<double>(values);
  } else {
    column.integers = from_bytes<std::int64_t>(values);
  }
  if (const nb::handle marks = given[3]; !marks.is_none()) {
    for (const char mark : from_bytes<char>(marks)) column.missing.push_back(mark != 0);
  }
  return column;
}

nb::object values_of(const Column& column) {
  if (column.type == ColumnType::real) return to_bytes(column.reals);
  if (column.type == ColumnType::string) return to_list(column.strings);
  if (column.type != ColumnType::strings) return to_bytes(column.integers);
  nb::list lists;
  for (const std::vector<std::string>& list : column.lists) lists.append(to_list(list));
  return lists;
}

/// A timestamp comes as a tuple of its microseconds.
AttributeValue to_value(nb::handle value) {
  if (value.is_none()) return {};
  if (PyUnicode_Check(value.ptr())) return to_text(value, "a value");
  if (PyFloat_Check(value.ptr())) return to_real(value, "a value");
  if (PyList_Check(value.ptr())) return to_texts(value, "a list's item");
  if (PyTuple_Check(value.ptr())) return Timestamp{to_integer(nb::object(value[0]), "a time")};
  return to_integer(value, "a value");
}

Condition compare(nb::handle column, nb::handle sign, nb::handle value) {
  constexpr std::array<std::string_view, 6> kSigns{"=", "!=", "<", "<=", ">", ">="};
  const auto position = std::ranges::find(kSigns, to_text(sign, "a sign")) - kSigns.begin();
  return Condition::compare(to_text(column, "a column's name"), static_cast<Relation>(position),
                            to_value(value));
}

Condition contains(nb::handle column, nb::handle item) {
  return Condition::contains(to_text(column, "a column's name"), to_value(item));
}

Condition one_of(nb::handle column, nb::handle choices) {
  std::vector<AttributeValue> values;
  for (const nb::handle value : choices) values.push_back(to_value(value));
  return Condition::one_of(to_text(column, "a column's name"), std::move(values));
}

/// From the bytes of float32 numbers to those of float64 ones.
nb::object by_digits(nb::handle narrow) {
  const std::vector<float> floats = from_bytes<float>(narrow);
  std::vector<double> reals(floats.size());
  without_gil([&] { std::ranges::transform(floats, reals.begin(), real_by_digits); });
  return to_bytes(reals);
}

template <auto Join>
Condition joined(nb::handle parts) {
  std::vector<Condition> conditions;
  for (const nb::handle part : parts) conditions.push_back(nb::cast<Condition>(part));
  return Join(conditions);
}

}  // namespace

std::vector<std::string> to_texts(nb::handle texts, const char* name) {
  std::vector<std::string> values;
  for (const nb::handle text : texts) values.push_back(to_text(text, name));
  return values;
}

std::vector<std::string> to_keys(nb::handle keys) { return to_texts(keys, "a key"); }

nb::object from_keys(std::span<const std::string> keys) {
  nb::list list;
  for (const std::string& key : keys) {
    list.append(key.empty() ? nb::none() : nb::object(to_python(key)));
  }
  return list;
}

ColumnType to_column_type(nb::handle name) {
  const std::string wanted = to_text(name, "a type");
  ColumnType type = ColumnType::integer;
  while (type < ColumnType::strings && to_string(type) != wanted) {
    type = static_cast<ColumnType>(static_cast<int>(type) + 1);
  }
  return type;
}

std::vector<Column> to_columns(nb::handle columns) {
  std::vector<Column> result;
  for (const nb::handle column : columns) result.push_back(to_column(nb::cast<nb::tuple>(column)));
  return result;
}

nb::list from_columns(std::span<const Column> columns) {
  nb::list list;
  for (const Column& column : columns) {
    const std::vector<char> marks(column.missing.begin(), column.missing.end());
    list.append(nb::make_tuple(to_python(column.name), to_python(to_string(column.type)),
                               values_of(column), marks.empty() ? nb::none() : to_bytes(marks)));
  }
  return list;
}

nb::object from_roles(const ColumnRoles& roles) {
  return nb::make_tuple(to_python(roles.key), to_python(roles.id),
                        to_python(kIdChoices[static_cast<std::size_t>(roles.id_choice)]),
                        to_python(roles.label), to_list(roles.attributes),
                        to_list(roles.coordinates));
}

ColumnRoles to_roles(nb::handle roles) {
  constexpr const char* kName = "a column's name";
  const auto choice = std::ranges::find(kIdChoices, to_text(roles[2], "a choice of ids"));
  if (choice == kIdChoices.end()) throw InvalidArgument("unknown choice of ids");
  return {.key = to_text(roles[0], kName),
          .id = to_text(roles[1], kName),
          .id_choice = static_cast<ColumnRoles::IdChoice>(choice - kIdChoices.begin()),
          .label = to_text(roles[3], kName),
          .attributes = to_texts(roles[4], kName),
          .coordinates = to_texts(roles[5], kName)};
}

void bind_condition(nb::module_& module) {
  nb::class_<Condition>(module, "Condition").def("__init__", [](Condition* self, nb::handle text) {
    new (self) Condition(to_text(text, "where"));
  });
  module.attr("MAX_CONDITION_DEPTH") = kMaxConditionDepth;
  module.attr("MAX_COMPARISONS") = kMaxComparisons;
  define_function(module, "by_digits", by_digits);
  define_function(module, "contains", contains);
  define_function(module, "compare", compare);
  define_function(module, "one_of", one_of);
  define_function(module, "all_of", joined<&Condition::all>);
  define_function(module, "any_of", joined<&Condition::any>);
  module.def("negation", &Condition::negation);
}

}  // namespace deltaemg::python
