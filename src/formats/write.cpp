// Search results as CSV, JSON Lines, .npy and .ivecs.
#include <algorithm>
#include <limits>
#include <utility>

#include "deltaemg/formats.hpp"
#include "formats/quoting.hpp"
#include "formats/strings.hpp"

namespace deltaemg {
namespace formats {
namespace {

void check_lengths(const Neighbors& found, std::size_t queries, bool is_text) {
  const auto fits = [&](auto values) { return values.empty() || values.size() == queries; };
  const std::size_t size = found.ids.size();
  if (!std::ranges::is_sorted(found.offsets) || (queries > 0 && found.offsets.back() > size) ||
      (is_text && found.distances.size() != size) ||
      (found.labelled && found.labels.size() != size) ||
      (found.keyed && found.keys.size() != size) || !fits(found.error_bound) ||
      !fits(found.queries.ids) || !fits(found.queries.labels) || !fits(found.queries.keys)) {
    throw InvalidArgument("the parts of the results differ in length");
  }
}

void append_csv(std::string& text, const Neighbors& found, std::size_t query) {
  const Rows own = found.names_queries ? found.queries : Rows();
  for (std::size_t at = found.offsets[query], rank = 0; at < found.offsets[query + 1];
       ++at, ++rank) {
    if (found.ids[at] < 0) continue;
    text += concat({found.first_query + query, ",", rank, ",", found.ids[at], ",",
                    shortest(found.distances[at])});
    if (found.labelled) text.append(",").append(csv_text(found.labels[at]));
    if (found.keyed) text.append(",").append(csv_text(found.keys[at]));
    if (!own.ids.empty()) text += concat({",", own.ids[query]});
    if (!own.labels.empty()) text.append(",").append(csv_text(own.labels[query]));
    if (!own.keys.empty()) text.append(",").append(csv_text(own.keys[query]));
    text += '\n';
  }
}

std::string csv_header(const Neighbors& found) {
  const Rows own = found.names_queries ? found.queries : Rows();
  return concat({"query,rank,id,distance", found.labelled ? ",label" : "",
                 found.keyed ? ",key" : "", own.ids.empty() ? "" : ",query_id",
                 own.labels.empty() ? "" : ",query_label", own.keys.empty() ? "" : ",query_key",
                 "\n"});
}

void append_json(std::string& text, const Neighbors& found, std::size_t query) {
  const auto hits = [&]<class T>(std::span<const T> values) {
    std::vector<T> kept;
    for (std::size_t at = found.offsets[query]; at < found.offsets[query + 1]; ++at) {
      if (found.ids[at] >= 0) kept.push_back(values[at]);
    }
    return kept;
  };
  JsonObject line = JsonObject().add("query", found.first_query + query);
  if (!found.queries.ids.empty()) line.add("query_id", found.queries.ids[query]);
  if (!found.queries.labels.empty()) line.add("query_label", found.queries.labels[query]);
  if (!found.queries.keys.empty()) line.add("query_key", found.queries.keys[query]);
  line.add("ids", hits(found.ids)).add("distances", hits(found.distances));
  if (found.labelled) line.add("labels", hits(found.labels));
  if (found.keyed) line.add("keys", hits(found.keys));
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
  found.keyed |= !found.keys.empty();
  const std::size_t queries = std::max<std::size_t>(found.offsets.size(), 1) - 1;
  check_lengths(found, queries, format == csv || format == jsonl);
  for (const Id id : found.ids) {
    if (format == ivecs && id > std::numeric_limits<std::int32_t>::max())
      throw InvalidArgument(
          concat({"id ", id, " does not fit in the 32 bits of .ivecs; write .npy"}));
  }
  std::size_t width = 0;
  for (std::size_t query = 0; query < queries; ++query)
    width = std::max(width, found.offsets[query + 1] - found.offsets[query]);

  std::string text = format == npy ? npy_header(queries, width) : "";
  if (format == csv && found.first_query == 0) text = csv_header(found);
  for (std::size_t query = 0; query < queries; ++query) {
    if (format == csv) append_csv(text, found, query);
    if (format == jsonl) append_json(text, found, query);
    if (format == npy || format == ivecs) append_ids(text, found, query, width, format == ivecs);
    if (text.size() >= std::size_t{64} << 10) sink(std::exchange(text, {}));
  }
  if (!text.empty()) sink(text);
}

}  // namespace deltaemg
