// What comes with vectors, and conditions on it.
#include <algorithm>
#include <array>

#include "define.hpp"

namespace deltaemg::python {
namespace {

constexpr std::array<std::string_view, 3> kIdChoices{"given", "named", "guessed"};
constexpr const char* kColumnName = "a column's name";

template <class T>
nb::object to_bytes(const std::vector<T>& values) {
  return nb::bytes(values.data(), values.size() * sizeof(T));
}

/// The value of an enumeration, whose names are listed in order.
template <class Enum>
Enum named(nb::handle name, std::span<const std::string_view> names) {
  return static_cast<Enum>(std::ranges::find(names, as<std::string>(name)) - names.begin());
}

/// A list of strings passes over its missing items.
std::vector<std::string> list_items(nb::handle list, const char* name) {
  std::vector<std::string> items;
  for (const nb::handle given : list) {
    nb::object item = nb::borrow(given);
    if (!item.is_none() && !PyUnicode_Check(item.ptr()))
      item = nb::module_::import_("deltaemg._convert.values").attr("plain_if_known")(item);
    if (!item.is_none()) items.push_back(as<std::string>(item, name));
  }
  return items;
}

/// To the library, an empty list means that none was given, so it cannot refuse one.
template <class List>
List one_each(nb::handle given, const char* item, const char* name, std::size_t rows) {
  if (given.is_none()) return {};
  List list = as<List>(given, item);
  if (list.size() == rows) return list;
  throw InvalidArgument("got " + std::to_string(list.size()) + " " + name + " for " +
                        std::to_string(rows) + " vectors");
}

/// From the bytes of float32 numbers to those of float64 ones.
nb::object by_digits(nb::handle narrow) {
  const std::vector<float> floats = from_bytes<float>(narrow);
  std::vector<double> reals(floats.size());
  without_gil([&] { std::ranges::transform(floats, reals.begin(), real_by_digits); });
  return to_bytes(reals);
}

}  // namespace

Batch from_python(Given<Batch> given) {
  using Texts = std::vector<std::string>;
  const nb::handle parts = given.value;
  const VectorsView vectors = as<VectorsView>(parts[0]);
  return {vectors,
          one_each<std::span<const Id>>(parts[1], "an id", "ids", vectors.rows),
          one_each<Texts>(parts[2], "a label", "labels", vectors.rows),
          one_each<Texts>(parts[3], "a key", "keys", vectors.rows),
          as<std::vector<Column>>(parts[4]),
          as<std::optional<ColumnRoles>>(parts[5])};
}

ColumnType from_python(Given<ColumnType> given) {
  const std::string wanted = as<std::string>(given.value);
  ColumnType type = ColumnType::integer;
  while (type < ColumnType::strings && to_string(type) != wanted) {
    type = static_cast<ColumnType>(static_cast<int>(type) + 1);
  }
  return type;
}

Column from_python(Given<Column> given) {
  Column column{as<std::string>(given.value[0], "an attribute's name"),
                as<ColumnType>(given.value[1])};
  const std::string name = "a value of the attribute '" + column.name + "'";
  const nb::object values = given.value[2];
  if (column.type == ColumnType::string || column.type == ColumnType::strings) {
    for (const nb::handle value : values) {
      const bool lacks = value.is_none();
      column.missing.push_back(lacks);
      if (column.type == ColumnType::string) {
        column.strings.push_back(lacks ? "" : as<std::string>(value, name.c_str()));
      } else {
        column.lists.push_back(list_items(lacks ? nb::tuple() : value, name.c_str()));
      }
    }
  } else if (column.type == ColumnType::real) {
    column.reals = from_bytes<double>(values);
  } else {
    column.integers = from_bytes<std::int64_t>(values);
  }
  if (const nb::object marks = given.value[3]; !marks.is_none()) {
    const std::vector<char> bytes = from_bytes<char>(marks);
    column.missing.assign(bytes.begin(), bytes.end());
  }
  return column;
}

nb::object to_python(const Column& column) {
  const nb::object values = column.type == ColumnType::real      ? to_bytes(column.reals)
                            : column.type == ColumnType::string  ? to_python(column.strings)
                            : column.type == ColumnType::strings ? to_python(column.lists)
                                                                 : to_bytes(column.integers);
  const std::vector<char> marks(column.missing.begin(), column.missing.end());
  return nb::make_tuple(to_python(column.name), to_python(column.type), values,
                        std::ranges::count(marks, 1) > 0 ? to_bytes(marks) : nb::none());
}

ColumnRoles from_python(Given<ColumnRoles> given) {
  const nb::handle roles = given.value;
  return {.key = as<std::string>(roles[0]),
          .id = as<std::string>(roles[1]),
          .id_choice = named<ColumnRoles::IdChoice>(roles[2], kIdChoices),
          .label = as<std::string>(roles[3]),
          .attributes = as<std::vector<std::string>>(roles[4]),
          .coordinates = as<std::vector<std::string>>(roles[5])};
}

nb::object to_python(const ColumnRoles& roles) {
  return nb::make_tuple(to_python(roles.key), to_python(roles.id),
                        to_python(kIdChoices[static_cast<std::size_t>(roles.id_choice)]),
                        to_python(roles.label), to_python(roles.attributes),
                        to_python(roles.coordinates));
}

/// What deltaemg._convert.values.plain returns. A timestamp is a tuple of its microseconds.
AttributeValue from_python(Given<AttributeValue> given) {
  const nb::handle value = given.value;
  if (value.is_none()) return {};
  if (PyUnicode_Check(value.ptr())) return as<std::string>(value);
  if (PyFloat_Check(value.ptr())) return as<double>(value);
  if (PyList_Check(value.ptr())) return list_items(value, "a list's item");
  if (PyTuple_Check(value.ptr())) return Timestamp{as<std::int64_t>(value[0], "a time")};
  return as<std::int64_t>(value, "a condition's integer");
}

Relation from_python(Given<Relation> given) {
  constexpr std::array<std::string_view, 6> kSigns{"=", "!=", "<", "<=", ">", ">="};
  return named<Relation>(given.value, kSigns);
}

void bind_conditions(nb::module_& module) {
  nb::class_<Condition>(module, "Condition").def("__init__", [](Condition* self, nb::handle text) {
    new (self) Condition(as<std::string>(text, "where"));
  });
  module.attr("MAX_CONDITION_DEPTH") = kMaxConditionDepth;
  module.attr("MAX_COMPARISONS") = kMaxComparisons;
  module.def("by_digits", by_digits);
  define(module, "contains", Condition::contains, kColumnName);
  define(module, "compare", Condition::compare, kColumnName);
  define(module, "one_of", Condition::one_of, kColumnName);
  define(module, "all_of", Condition::all);
  define(module, "any_of", Condition::any);
  define(module, "negation", Condition::negation);
}

}  // namespace deltaemg::python
