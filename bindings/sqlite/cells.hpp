// The library's values as SQL's, and a query's vector.
#pragma once

#include "deltaemg.h"
#include "sqlite/host.hpp"

namespace deltaemg::sql {

/// A time is a text as SQLite's `datetime` writes it, and a list is a JSON array.
Value cell_of(const deltaemg_value& value);

/// Of a BLOB of float32 values, or a JSON array.
std::vector<float> vector_of(const Value& query);

/// By this collation, SQLite compares times as a search does, however they are spelt.
inline constexpr const char* kTimeOrder = "deltaemg_time";
int compare_times(void*, int size, const void* text, int other_size, const void* other) noexcept;

}  // namespace deltaemg::sql
