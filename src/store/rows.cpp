#include "store/rows.hpp"

#include <algorithm>

#include "rows/values.hpp"
#include "where/binding.hpp"

namespace deltaemg::store {
namespace {

std::int64_t checksum_of(Id id, std::string_view key, std::optional<std::string_view> text) {
  const auto crc = kernels().crc32c;
  const std::uint32_t named = crc(static_cast<std::uint32_t>(id), key.data(), key.size());
  return static_cast<std::int32_t>(text ? crc(~named, text->data(), text->size()) : named);
}

}  // namespace

NamedRow NamedRow::of(const Query& row, const Database& database) {
  const std::optional<std::string_view> text = row.optional_bytes(3);
  if (row.integer(2) != checksum_of(row.integer(0), row.bytes(1), text))
    database.damaged("a row's key or text does not match its checksum");
  return {row.integer(0), std::string(row.bytes(1)), std::optional<std::string>(text)};
}

std::optional<NamedRow> NamedRow::find(Database& database, std::string_view key) {
  Query row = database.query("SELECT * FROM rows WHERE key = ?", key);
  return row.next() ? std::optional(of(row, database)) : std::nullopt;
}

NamedRow NamedRow::at(Database& database, Id id) {
  Query row = database.query("SELECT * FROM rows WHERE id = ?", id);
  if (!row.next()) database.damaged("a row has lost its key");
  return of(row, database);
}

void NamedRow::insert(Database& database, Id id, std::string_view key,
                      std::optional<std::string_view> text) {
  database.run("INSERT INTO rows VALUES (?, ?, ?, ?)", id, key, checksum_of(id, key, text), text);
}

std::vector<Id> ids_of(Database& database, std::span<const std::string> keys) {
  std::vector<Id> ids;
  ids.reserve(keys.size());
  for (const std::string& key : keys) {
    const auto row = NamedRow::find(database, key);
    if (!row) throw NotFound("the store has no key " + in_quotes(key));
    ids.push_back(row->id);
  }
  return ids;
}

std::unique_ptr<AllowedIds> allowed_by(Database& database, const Selector& selector) {
  if (!selector.keys) return nullptr;
  std::vector<Id> ids;
  for (const std::string& key : *selector.keys) {
    if (const auto row = NamedRow::find(database, key)) ids.push_back(row->id);
  }
  return std::make_unique<AllowedIds>(ids);
}

RowReader::RowReader(const Reading& its_reading)
    : reading(its_reading), records_(reading.view().parts.size()) {}

const Records& RowReader::records(std::size_t place) {
  if (place == records_.size()) return reading.tail().records();
  if (!records_[place])
    records_[place] = reading.view().parts[place].segment->records(reading.catalog());
  return *records_[place];
}

std::vector<float> RowReader::vectors(std::span<const Id> ids) {
  const View& view = reading.view();
  const std::size_t dim = reading.catalog().shape.dim;
  std::vector<std::vector<std::size_t>> rows(view.parts.size() + 1);
  for (std::size_t row = 0; row < ids.size(); ++row) rows[view.place_of(ids[row])].push_back(row);
  std::vector<float> values(ids.size() * dim);
  for (const std::size_t row : rows.back()) reading.tail().read(ids[row], &values[row * dim]);
  for (std::size_t place = 0; place < view.parts.size(); ++place) {
    if (rows[place].empty()) continue;
    const Reader reader(view.parts[place].segment->index(reading.catalog()), Stay::lengthy);
    const State& state = reader.state();
    for (const std::size_t row : rows[place])
      state.contents.graph.vectors().read(state.node_of(ids[row]), &values[row * dim]);
  }
  return values;
}

Column RowReader::values(const Attribute& column, std::span<const Id> ids) {
  std::vector<const Attribute*> held(records_.size() + 1);
  Column values{column.name(), column.type()};
  for (const Id id : ids) {
    if (id == kNoId) {
      append(values, {});
      continue;
    }
    const std::size_t place = reading.view().place_of(id);
    if (held[place] == nullptr) held[place] = records(place).find(column.name(), false);
    append(values, held[place]->value_of(id));
  }
  if (std::find(values.missing.begin(), values.missing.end(), true) == values.missing.end())
    values.missing.clear();
  return values;
}

std::vector<Column> RowReader::attributes(const Selector& selector, std::span<const Id> ids) {
  const Records& schema = reading.catalog().schema.sample();
  std::vector<Column> columns;
  if (!selector.columns) {
    for (const Attribute& column : schema.attributes()) columns.push_back(values(column, ids));
    return columns;
  }
  for (const std::string& name : *selector.columns) {
    const Attribute* column = schema.find(name, true);
    if (column == nullptr && (name == "text" || name == "key")) continue;
    if (column == nullptr && (reading.size() > 0 || !schema.attributes().empty()))
      throw InvalidArgument("there is no column " + in_quotes(name) + "; " + schema.list_columns());
    columns.push_back(column != nullptr ? values(*column, ids) : Column());
    columns.back().name = name;
  }
  return columns;
}

Table RowReader::table(std::span<const Id> ids, const Selector& selector) {
  Table table{{}, {}, attributes(selector, ids), vectors(selector.vectors ? ids : ids.first(0))};
  table.keys.reserve(ids.size());
  table.texts.reserve(ids.size());
  for (const Id id : ids) {
    NamedRow row = NamedRow::at(reading.database(), id);
    table.keys.push_back(std::move(row.key));
    table.texts.push_back(std::move(row.text));
  }
  return table;
}

RowFilter::RowFilter(RowReader& reader, Condition where, AllowedIds* allowed)
    : reader_(reader), view_(reader.reading.view()), where_(std::move(where)), allowed_(allowed) {
  view_.catalog->schema.check(where_, reader.reading.size());
  // A store with neither rows nor columns takes any names, which its emptied parts would not.
  if (reader.reading.size() == 0) where_ = {};
}

Restriction RowFilter::restriction(const Part& part) const {
  return {allowed_, where_, part.mask->size() > 0 ? part.mask.get() : nullptr};
}

const Matcher& RowFilter::matcher(std::size_t place) {
  matchers_.resize(view_.parts.size() + 1);
  if (!matchers_[place])
    matchers_[place] = bind_condition(*where_.expression(), reader_.records(place), 1);
  return *matchers_[place];
}

bool RowFilter::passes(Id id) {
  return (allowed_ == nullptr || allowed_->set().find(id)) &&
         (!where_ || matcher(view_.place_of(id)).holds(id));
}

std::function<bool(Id)> RowFilter::log_test() {
  return [this, test = where_ ? &matcher(view_.parts.size()) : nullptr](Id id) {
    return (allowed_ == nullptr || allowed_->set().find(id)) &&
           (test == nullptr || test->holds(id)) && !view_.log_mask->hides(id);
  };
}

template <class Take>
void RowFilter::for_each_selection(Take take) const {
  for (const Part& part : view_.parts) {
    if (part.size() == 0) continue;
    const Reader reader(part.segment->index(*view_.catalog), Stay::lengthy);
    const Restriction own = restriction(part);
    take(*own.masked(own.select(reader.state()), reader.state()));
  }
}

std::vector<Id> RowFilter::logged_ids() {
  std::vector<Id> ids;
  const auto test = log_test();
  for (Id id = view_.head.log_first; id < view_.head.next_id; ++id) {
    if (test(id)) ids.push_back(id);
  }
  return ids;
}

std::size_t RowFilter::count() {
  if (!where_ && allowed_ == nullptr) return reader_.reading.size();
  std::size_t count = logged_ids().size();
  for_each_selection([&](const Selection& selection) { count += selection.count_ids(); });
  return count;
}

std::vector<Id> RowFilter::ids() {
  std::vector<Id> all;
  const auto add = [&](const std::vector<Id>& ids) {
    all.insert(all.end(), ids.begin(), ids.end());
  };
  for_each_selection([&](const Selection& selection) { add(selection.ids()); });
  add(logged_ids());
  return all;
}

Table list_rows(const Reading& reading, const ListOptions& options) {
  if (options.limit.value_or(0) < 0)
    throw InvalidArgument("limit must be at least 0, not " + std::to_string(*options.limit));
  Database& database = reading.database();
  RowReader reader(reading);
  const std::unique_ptr<AllowedIds> allowed = allowed_by(database, options.rows);
  RowFilter filter(reader, options.where, allowed.get());
  const std::size_t passing = filter.count();
  const std::size_t limit =
      std::min(passing, static_cast<std::size_t>(options.limit.value_or(passing)));
  const std::string after = options.after.value_or("");

  // It goes through the keys in order, unless sorting those that pass looks at fewer.
  constexpr double kKeysPerLookup = 4;
  std::vector<Id> ids;
  if (static_cast<double>(limit) * static_cast<double>(reading.size()) <=
      kKeysPerLookup * static_cast<double>(passing) * static_cast<double>(passing)) {
    Query row =
        database.query("SELECT id FROM rows WHERE key > ? ORDER BY key", std::string_view(after));
    while (ids.size() < limit && row.next()) {
      if (filter.passes(row.integer(0))) ids.push_back(row.integer(0));
    }
  } else {
    std::vector<std::pair<std::string, Id>> named;
    for (const Id id : filter.ids()) {
      if (NamedRow row = NamedRow::at(database, id); row.key > after)
        named.emplace_back(std::move(row.key), id);
    }
    std::ranges::sort(named);
    for (std::size_t at = 0; at < std::min(limit, named.size()); ++at)
      ids.push_back(named[at].second);
  }
  return reader.table(ids, options.rows);
}

}  // namespace deltaemg::store
