// Search results as CSV, JSON Lines, .npy and .ivecs; and a store's rows as the first two.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <limits>
#include <utility>

#include "deltaemg/formats.hpp"
#include "formats/quoting.hpp"
#include "formats/strings.hpp"
#include "rows/values.hpp"

namespace deltaemg {
namespace formats {
namespace {

constexpr std::size_t kFlushBytes = std::size_t{64} << 10;

bool is_text(ResultFormat format) {
  return format == ResultFormat::csv || format == ResultFormat::jsonl;
}

bool has_rows(const RowContents& contents, std::size_t rows) {
  return (!contents.texts || contents.texts->size() == rows) &&
         std::ranges::all_of(contents.attributes, [&](const Column& column) {
           return column.size() == rows && values_of_its_type(column) == rows &&
                  (column.missing.empty() || column.missing.size() == rows);
         });
}

void check_lengths(const Neighbors& found, std::size_t queries, ResultFormat format) {
  const auto fits = [&](auto values) { return values.empty() || values.size() == queries; };
  const std::size_t size = is_text(format) ? found.distances.size() : found.ids.size();
  if (!std::ranges::is_sorted(found.offsets) || (queries > 0 && found.offsets.back() > size) ||
      (!found.scores && found.ids.size() != size) ||
      (found.scores && found.scores->size() != size) ||
      (found.labelled && found.labels.size() != size) ||
      (found.keyed && found.keys.size() != size) || !has_rows(found.contents, size) ||
      !fits(found.error_bound) || !fits(found.queries.ids) || !fits(found.queries.labels) ||
      !fits(found.queries.keys)) {
    throw InvalidArgument("the parts of the results differ in length");
  }
}

/// As `parse_time` reads it.
std::string time_text(std::int64_t microseconds) {
  constexpr std::int64_t kLatest = std::numeric_limits<std::int64_t>::max();
  if (microseconds == kLatest) return "infinity";
  if (microseconds <= -kLatest) return "-infinity";
  constexpr std::int64_t kSecond = 1'000'000;
  const std::int64_t fraction = (microseconds % kSecond + kSecond) % kSecond;
  const std::time_t seconds = microseconds / kSecond - (microseconds % kSecond < 0 ? 1 : 0);
  std::tm parts{};
  ::gmtime_r(&seconds, &parts);
  std::array<char, 64> text{};
  const int length =
      std::snprintf(text.data(), text.size(), "%04d-%02d-%02dT%02d:%02d:%02d.%06d",
                    parts.tm_year + 1900, parts.tm_mon + 1, parts.tm_mday, parts.tm_hour,
                    parts.tm_min, parts.tm_sec, static_cast<int>(fraction));
  return std::string(text.data(), static_cast<std::size_t>(length - (fraction == 0 ? 7 : 0))) + "Z";
}

bool is_missing_in(const Column& column, std::size_t row) {
  return !column.missing.empty() && column.missing[row];
}

Json json_cell(const Column& column, std::size_t row) {
  if (is_missing_in(column, row)) return {"null"};
  if (column.type == ColumnType::string) return JsonObject::value(column.strings[row]);
  if (column.type == ColumnType::strings) return JsonObject::value(column.lists[row]);
  if (column.type == ColumnType::real) return JsonObject::value(column.reals[row]);
  if (column.type == ColumnType::boolean) return JsonObject::value(column.integers[row] != 0);
  if (column.type == ColumnType::integer) return JsonObject::value(column.integers[row]);
  return JsonObject::value(time_text(column.integers[row]));
}

std::string csv_cell(const Column& column, std::size_t row) {
  if (is_missing_in(column, row)) return "";
  if (column.type == ColumnType::string) return csv_text(column.strings[row]);
  if (column.type == ColumnType::strings) return csv_text(json_cell(column, row).text);
  if (column.type == ColumnType::real) return shortest(column.reals[row]);
  if (column.type == ColumnType::timestamp) return time_text(column.integers[row]);
  return json_cell(column, row).text;
}

/// `names`, and then those of the text and the attributes.
std::vector<std::string> with_contents(std::vector<std::string> names,
                                       const RowContents& contents) {
  if (contents.texts) names.emplace_back("text");
  for (const Column& column : contents.attributes) {
    std::string name = column.name;
    while (std::ranges::find(names, name) != names.end()) name += '_';
    names.push_back(std::move(name));
  }
  return names;
}

std::string csv_header(const std::vector<std::string>& names) {
  std::string line;
  for (const std::string& name : names) {
    const bool is_plain = lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_.") ==
                          std::string::npos;
    line.append(line.empty() ? "" : ",").append(is_plain ? name : csv_text(name));
  }
  return line + "\n";
}

void append_csv_contents(std::string& text, const RowContents& contents, std::size_t row) {
  if (contents.texts) {
    const std::optional<std::string>& own = (*contents.texts)[row];
    text.append(",").append(own ? csv_text(*own) : "");
  }
  for (const Column& column : contents.attributes) text.append(",").append(csv_cell(column, row));
  text += '\n';
}

std::vector<std::string> csv_names(const Neighbors& found) {
  std::vector<std::string> names{"query", "rank", found.scores ? "key" : "id", "distance"};
  if (found.labelled) names.emplace_back("label");
  if (found.scores || found.keyed) names.emplace_back(found.scores ? "score" : "key");
  const Rows own = found.names_queries ? found.queries : Rows();
  if (!own.ids.empty()) names.emplace_back("query_id");
  if (!own.labels.empty()) names.emplace_back("query_label");
  if (!own.keys.empty()) names.emplace_back("query_key");
  return with_contents(std::move(names), found.contents);
}

/// The places of one query's hits, without the padding.
std::vector<std::size_t> hits_of(const Neighbors& found, std::size_t query) {
  std::vector<std::size_t> places;
  for (std::size_t at = found.offsets[query]; at < found.offsets[query + 1]; ++at) {
    if (found.scores || found.ids[at] >= 0) places.push_back(at);
  }
  return places;
}

void append_csv(std::string& text, const Neighbors& found, std::size_t query) {
  const Rows own = found.names_queries ? found.queries : Rows();
  for (const std::size_t at : hits_of(found, query)) {
    const float distance = found.distances[at];
    text += concat({found.first_query + query, ",", at - found.offsets[query], ",",
                    found.scores ? csv_text(found.keys[at]) : std::to_string(found.ids[at]), ",",
                    std::isnan(distance) ? "" : shortest(distance)});
    if (found.labelled) text.append(",").append(csv_text(found.labels[at]));
    if (found.scores || found.keyed)
      text.append(",").append(found.scores ? shortest((*found.scores)[at])
                                           : csv_text(found.keys[at]));
    if (!own.ids.empty()) text += concat({",", own.ids[query]});
    if (!own.labels.empty()) text.append(",").append(csv_text(own.labels[query]));
    if (!own.keys.empty()) text.append(",").append(csv_text(own.keys[query]));
    append_csv_contents(text, found.contents, at);
  }
}

void append_json(std::string& text, const Neighbors& found, std::size_t query) {
  const std::vector<std::size_t> places = hits_of(found, query);
  const auto hits = [&]<class T>(std::span<const T> values) {
    std::vector<T> kept;
    for (const std::size_t at : places) kept.push_back(values[at]);
    return kept;
  };
  JsonObject line = JsonObject().add("query", found.first_query + query);
  if (!found.queries.ids.empty()) line.add("query_id", found.queries.ids[query]);
  if (!found.queries.labels.empty()) line.add("query_label", found.queries.labels[query]);
  if (!found.queries.keys.empty()) line.add("query_key", found.queries.keys[query]);
  if (!found.scores) line.add("ids", hits(found.ids));
  line.add("distances", hits(found.distances));
  if (found.scores) line.add("scores", hits(*found.scores));
  if (found.labelled) line.add("labels", hits(found.labels));
  if (found.keyed) line.add("keys", hits(found.keys));
  if (found.contents.texts) line.add("texts", hits(*found.contents.texts));
  JsonObject attributes;
  for (const Column& column : found.contents.attributes) {
    std::vector<Json> values;
    for (const std::size_t at : places) values.push_back(json_cell(column, at));
    attributes.add(column.name, values);
  }
  if (!found.contents.attributes.empty()) line.add("attributes", attributes);
  if (!found.error_bound.empty()) line.add("error_bound", found.error_bound[query]);
  text.append(line.text()) += '\n';
}

/// Little-endian, so the low bytes of an id are the same id in .ivecs.
void append_ids(std::string& bytes, const Neighbors& found, std::size_t query, std::size_t width,
                bool ivecs) {
  const auto append = [&](Id id) {
    bytes.append(reinterpret_cast<const char*>(&id), ivecs ? 4 : 8);
  };
  if (ivecs) append(static_cast<Id>(width));
  for (std::size_t at = found.offsets[query]; at < found.offsets[query] + width; ++at)
    append(at < found.offsets[query + 1] ? found.ids[at] : -1);
}

std::string npy_header(std::size_t rows, std::size_t width) {
  // Version 1.0, and 118 more bytes, so that the values are aligned.
  std::string header =
      concat({std::string_view("\x93NUMPY\x01\0\x76\0", 10),
              "{'descr': '<i8', 'fortran_order': False, 'shape': (", rows, ", ", width, "), }"});
  header.resize(127, ' ');
  return header + "\n";
}

}  // namespace
}  // namespace formats

ResultFormat parse_result_format(std::string_view name) {
  using namespace formats;
  // In the order of ResultFormat.
  const std::size_t at =
      find_word("csv jsonl npy ivecs", lower(name.substr(name.starts_with('.') ? 1 : 0)));
  if (at != std::string_view::npos) return static_cast<ResultFormat>(at);
  throw InvalidArgument(concat(
      {"unknown format for results ", excerpt(name), ": use one of csv, jsonl, npy, ivecs"}));
}

void write_neighbors(const ByteSink& sink, ResultFormat format, const Neighbors& neighbors) {
  using namespace formats;
  using enum ResultFormat;
  Neighbors found = neighbors;
  found.labelled |= !found.labels.empty();
  found.keyed |= !found.keys.empty() || found.scores;
  const std::size_t queries = std::max<std::size_t>(found.offsets.size(), 1) - 1;
  check_lengths(found, queries, format);
  for (const Id id : found.ids) {
    if (format == ivecs && id > std::numeric_limits<std::int32_t>::max())
      throw InvalidArgument(
          concat({"id ", id, " does not fit in the 32 bits of .ivecs; write .npy"}));
  }
  std::size_t width = 0;
  for (std::size_t query = 0; query < queries; ++query)
    width = std::max(width, found.offsets[query + 1] - found.offsets[query]);

  std::string text = format == npy ? npy_header(queries, width) : "";
  if (format == csv && found.first_query == 0) text = csv_header(csv_names(found));
  for (std::size_t query = 0; query < queries; ++query) {
    if (format == csv) append_csv(text, found, query);
    if (format == jsonl) append_json(text, found, query);
    if (format == npy || format == ivecs) append_ids(text, found, query, width, format == ivecs);
    if (text.size() >= kFlushBytes) sink(std::exchange(text, {}));
  }
  if (!text.empty()) sink(text);
}

void write_rows(const ByteSink& sink, ResultFormat format, const Listing& rows) {
  using namespace formats;
  if (!is_text(format)) throw InvalidArgument("rows are written as csv or jsonl");
  const std::size_t count = rows.keys.size();
  const RowContents& contents = rows.contents;
  if (!has_rows(contents, count) || (rows.vectors && rows.vectors->rows != count))
    throw InvalidArgument("the parts of the rows differ in length");
  const std::vector<std::string> names = with_contents(
      rows.vectors ? std::vector<std::string>{"key", "vector"} : std::vector<std::string>{"key"},
      contents);
  std::string text = format == ResultFormat::csv && rows.has_header ? csv_header(names) : "";
  std::vector<float> vector(rows.vectors ? rows.vectors->dim : 0);
  for (std::size_t row = 0; row < count; ++row) {
    if (rows.vectors) rows.vectors->copy_row(row, vector.data());
    if (format == ResultFormat::csv) {
      text += csv_text(rows.keys[row]);
      if (rows.vectors) text.append(",").append(csv_text(JsonObject::value(vector).text));
      append_csv_contents(text, contents, row);
    } else {
      auto name = names.begin();
      JsonObject line = JsonObject().add(*name++, rows.keys[row]);
      if (rows.vectors) line.add(*name++, vector);
      if (contents.texts) line.add(*name++, (*contents.texts)[row]);
      for (const Column& column : contents.attributes) line.add(*name++, json_cell(column, row));
      text.append(line.text()) += '\n';
    }
    if (text.size() >= kFlushBytes) sink(std::exchange(text, {}));
  }
  if (!text.empty()) sink(text);
}

}  // namespace deltaemg
