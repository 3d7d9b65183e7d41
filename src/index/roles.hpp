// What an index remembers of the tables that its rows came from.
#pragma once

#include <span>
#include <string>

#include "deltaemg/options.hpp"

namespace deltaemg {

class Records;
struct State;

/// The remembered roles, with those of a newer table where it has any.
ColumnRoles merged_roles(ColumnRoles known, ColumnRoles newer);

/// The remembered roles with all the attributes, each with its type as the readers spell it.
ColumnRoles roles_for_reading(ColumnRoles roles, const Records& records);

/// Throws InvalidArgument where ids that nobody chose name stored rows, which would then change.
void refuse_guessed_ids(const State& state, const Rows& rows);

/// The file's section, and back. Reading throws InvalidArgument.
std::string encode_roles(const ColumnRoles& roles);
ColumnRoles decode_roles(std::span<const char> bytes);

}  // namespace deltaemg
