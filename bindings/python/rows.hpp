// Keys, columns and conditions, to and from what deltaemg._columns and _conditions work with.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "deltaemg/attributes.hpp"
#include "deltaemg/options.hpp"
#include "gil.hpp"

namespace deltaemg::python {

std::vector<std::string> to_texts(nb::handle texts, const char* name);
std::vector<std::string> to_keys(nb::handle keys);
/// A list, with None for an empty key.
nb::object from_keys(std::span<const std::string> keys);

ColumnType to_column_type(nb::handle name);

/// Each column is a tuple of its name, its type's name, its values, and its marks of missing values
/// or None. Numbers and marks are the bytes of int64, float64 and bool arrays; the rest are lists.
std::vector<Column> to_columns(nb::handle columns);
nb::list from_columns(std::span<const Column> columns);

/// A tuple of the fields in their order, as deltaemg._readers.Roles has them.
nb::object from_roles(const ColumnRoles& roles);
ColumnRoles to_roles(nb::handle roles);

void bind_condition(nb::module_& module);

}  // namespace deltaemg::python
