// A caller's values as the library's. Each of these throws InvalidArgument.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "deltaemg.h"
#include "deltaemg/options.hpp"

namespace deltaemg::c {

using Strings = std::vector<std::string>;
using Texts = std::vector<std::optional<std::string>>;

/// `name` is the option's, for messages.
void convert(const deltaemg_value& value, const char* name, std::int64_t& integer);
void convert(const deltaemg_value& value, const char* name, std::size_t& size);
void convert(const deltaemg_value& value, const char* name, double& real);
void convert(const deltaemg_value& value, const char* name, bool& truth);
void convert(const deltaemg_value& value, const char* name, std::string& text);
void convert(const deltaemg_value& value, const char* name, Metric& metric);
void convert(const deltaemg_value& value, const char* name, Kind& kind);
void convert(const deltaemg_value& value, const char* name, Audit& audit);
void convert(const deltaemg_value& value, const char* name, ProgressCallback& progress);
void convert(const deltaemg_value& value, const char* name, Condition& condition);
void convert(const deltaemg_value& value, const char* name, std::vector<Id>& ids);
void convert(const deltaemg_value& value, const char* name, Strings& strings);
void convert(const deltaemg_value& value, const char* name, Texts& texts);
void convert(const deltaemg_value& value, const char* name, std::vector<Column>& columns);

template <class T>
void convert(const deltaemg_value& value, const char* name, std::optional<T>& target) {
  if (value.type != DELTAEMG_NULL) convert(value, name, target.emplace());
}

VectorsView view_of(const deltaemg_vectors* vectors);

/// DELTAEMG_INTEGER and its kin.
std::int32_t tag_of(ColumnType type);

}  // namespace deltaemg::c
