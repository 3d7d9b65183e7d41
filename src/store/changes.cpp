#include "store/changes.hpp"

#include <algorithm>
#include <chrono>
#include <numeric>

#include "base/rounding.hpp"
#include "index/change/change.hpp"
#include "index/checks.hpp"
#include "index/roles.hpp"
#include "store/rebuild.hpp"
#include "store/rows.hpp"

namespace deltaemg::store {
namespace {

/// It bounds the memory of a change to many stored rows.
constexpr std::size_t kRowsAtOnce = 4096;

/// They sort by their time, so that `rows` lists them in the order in which they came.
std::vector<std::string> new_keys(std::size_t count) {
  using namespace std::chrono;
  const auto now = duration_cast<microseconds>(system_clock::now().time_since_epoch()).count();
  const std::string start =
      hexadecimal(static_cast<std::uint64_t>(now)).substr(2) + hexadecimal(random_name()).substr(6);
  std::vector<std::string> keys;
  keys.reserve(count);
  for (std::size_t row = 0; row < count; ++row) keys.push_back(start + hexadecimal(row).substr(8));
  return keys;
}

std::vector<Id> next_ids(const Head& head, std::size_t count) {
  std::vector<Id> ids(count);
  std::iota(ids.begin(), ids.end(), head.next_id);
  return ids;
}

Column slice(const Column& column, std::size_t first, std::size_t count) {
  const auto cut = [&]<class Values>(const Values& all) {
    const auto start = all.begin() + static_cast<std::ptrdiff_t>(all.empty() ? 0 : first);
    return Values(start, start + static_cast<std::ptrdiff_t>(all.empty() ? 0 : count));
  };
  return {column.name,         column.type,       cut(column.integers), cut(column.reals),
          cut(column.strings), cut(column.lists), cut(column.missing)};
}

void check_new_rows(const Shape& shape, const VectorsView& vectors, const StoreRows& rows,
                    const Job& job) {
  if (vectors.dim != shape.dim) {
    throw InvalidArgument("the vectors have dimension " + std::to_string(vectors.dim) +
                          ", but the store has dimension " + std::to_string(shape.dim));
  }
  check_shape(vectors, shape.dim, "vectors");
  check_records({.keys = rows.keys, .attributes = rows.attributes}, vectors.rows);
  if (!rows.texts.empty() && rows.texts.size() != vectors.rows) {
    throw InvalidArgument("there are " + std::to_string(vectors.rows) + " rows, but " +
                          std::to_string(rows.texts.size()) + " texts");
  }
  for (std::size_t row = 0; row < rows.texts.size(); ++row) {
    if (rows.texts[row] && rows.texts[row]->size() > kMaxStoredText)
      throw InvalidArgument("the text in row " + std::to_string(row) + " is over 64 MiB");
  }
  check_rounding(vectors);
  job.begin(stage::kChecking, vectors.rows);
  survey(RowSource::of(vectors), shape.metric(), "vector", job);
}

void check_rounding_beside_log(Session& session, const VectorsView& vectors) {
  if (vectors.element != Element::float64 || vectors.rows >= kNewestRows / 2) return;
  const Reading reading(session);
  const Tail& tail = reading.tail();
  const auto read = [&](std::size_t row, float* out) {
    tail.read(tail.end() - 1 - static_cast<Id>(row), out);
  };
  check_rounding_beside({std::min(kNewestRows, reading.head().logged()), vectors.dim, read},
                        vectors);
}

void erase_rows(Writing& writing, std::vector<NamedRow> rows, const Job& job) {
  if (rows.empty()) return;
  std::ranges::sort(rows, {}, &NamedRow::id);
  const auto is_same_row = [](const NamedRow& a, const NamedRow& b) { return a.id == b.id; };
  rows.erase(std::unique(rows.begin(), rows.end(), is_same_row), rows.end());
  Database& database = writing.database();
  Head& head = writing.change();
  ++head.revision;
  for (const NamedRow& row : rows) {
    if (row.text) writing.words().erase(head, row.id, *row.text);
    database.run("DELETE FROM rows WHERE id = ?", row.id);
    database.run("INSERT INTO removed VALUES (?, ?)", ++head.removals, row.id);
    if (--head.size % 256 == 0) job.count();
  }
}

/// The schema's sample, with the attributes of those stored rows under their new ids.
Records carried_over(Writing& writing, std::span<const Id> old_ids, std::span<const Id> new_ids) {
  const Records& sample = writing.catalog().schema.sample();
  if (sample.attributes().empty()) return sample;
  const Reading reading(writing.session);
  return sample.with_columns(new_ids, RowReader(reading).attributes({}, old_ids));
}

/// As a segment, with the log's rows. A large change is not written twice, and a writer that the
/// upkeep has not kept up with does that work itself.
void index_at_once(Writing& writing, const VectorsView& vectors, const Records& attributes,
                   const Job& job) {
  const Shares& shares = writing.session.shares;
  const std::size_t each = divide_up(attributes.bytes(), vectors.rows);
  for (std::size_t first = 0; first < vectors.rows;) {
    const Reading reading(writing.session);
    const VectorsView some =
        vectors.slice(first, shares.room_in_flush(reading.head(), vectors.rows - first, each));
    first += some.rows;
    Rebuild rebuild(reading);
    rebuild.take_log(reading, {some, &attributes, each * some.rows});
    rebuild.build(shares.flush, job);
    [[maybe_unused]] const bool is_installed = rebuild.install(writing);
    assert(is_installed);
    writing.change().size += static_cast<std::int64_t>(some.rows);
  }
}

/// Gives them the next ids. `attributes` are the schema's sample with theirs, under those ids.
template <class TextOf>
void insert_rows(Writing& writing, const VectorsView& vectors, std::span<const std::string> keys,
                 TextOf text_of, const Records& attributes, const ColumnRoles* roles,
                 const Job& job) {
  const Id first = writing.head().next_id;
  Schema schema = Schema::of(attributes);
  const Catalog& catalog = writing.catalog();
  ColumnRoles known = roles == nullptr ? catalog.roles
                      : first == 1     ? *roles
                                       : merged_roles(catalog.roles, *roles);
  if (!(schema == catalog.schema) || known != catalog.roles)
    writing.replace({0, catalog.shape, catalog.segments, std::move(schema), std::move(known)});
  if (vectors.rows == 0) return;

  const std::size_t bytes = vectors.rows * vectors.dim * sizeof(float) + attributes.bytes();
  if (writing.session.shares.overfills_log(writing.head(), vectors.rows, bytes)) {
    index_at_once(writing, vectors, attributes, job);
  } else {
    append_to_log(writing.database(), writing.change(), vectors, encode_for_log(attributes));
    writing.change().size += static_cast<std::int64_t>(vectors.rows);
  }
  Head& head = writing.change();
  ++head.revision;
  for (std::size_t row = 0; row < vectors.rows; ++row) {
    const Id id = first + static_cast<Id>(row);
    const std::optional<std::string>& text = text_of(row);
    NamedRow::insert(writing.database(), id, keys[row], text);
    if (text) writing.words().insert(head, id, *text);
    if (row % 256 == 255) job.count();
  }
}

}  // namespace

void await_room_in_log(Session& session, std::size_t rows, const Job& job) {
  if (session.in_transaction() || session.readonly) return;
  const std::size_t bytes = rows * session.shares.shape.dim * sizeof(float);
  const auto is_full = [&] {
    return session.shares.overfills_log(Reading(session, Reading::Needs::tables).head(), rows,
                                        bytes);
  };
  if (!is_full()) return;
  refuse_own_turn(session.folder);
  for (FileLock flush(session.folder.flush_lock()); !flush.try_lock() && is_full();) {
    job.begin(stage::kWaitingForUpkeep, 0);
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

std::vector<std::string> add_rows(Session& session, const VectorsView& vectors,
                                  const StoreRows& rows, const Job& job) {
  check_new_rows(session.shares.shape, vectors, rows, job);
  check_rounding_beside_log(session, vectors);
  await_room_in_log(session, vectors.rows, job);
  Writing writing(session, job);
  std::vector<std::string> keys =
      rows.keys.empty() ? new_keys(vectors.rows) : std::vector(rows.keys.begin(), rows.keys.end());
  const std::vector<Id> ids = next_ids(writing.head(), vectors.rows);

  std::vector<NamedRow> replaced;
  std::vector<Id> old_ids(rows.keys.size(), kNoId);
  std::vector<std::optional<std::string>> old_texts(rows.texts.empty() ? vectors.rows : 0);
  for (std::size_t row = 0; row < rows.keys.size(); ++row) {
    std::optional<NamedRow> old = NamedRow::find(writing.database(), keys[row]);
    if (!old) continue;
    old_ids[row] = old->id;
    if (rows.texts.empty()) old_texts[row] = old->text;
    replaced.push_back(std::move(*old));
  }
  const Records attributes =
      rows.attributes.empty() && !replaced.empty()
          ? carried_over(writing, old_ids, ids)
          : writing.catalog().schema.sample().with_columns(ids, rows.attributes);
  erase_rows(writing, std::move(replaced), job);
  const auto texts = rows.texts.empty() ? decltype(rows.texts)(old_texts) : rows.texts;
  insert_rows(
      writing, vectors, keys, [&](std::size_t row) -> auto& { return texts[row]; }, attributes,
      rows.roles, job);
  writing.commit();
  return keys;
}

std::size_t remove_keys(Session& session, std::span<const std::string> keys, const Job& job) {
  Writing writing(session, job);
  const std::int64_t before = writing.head().size;
  for (std::size_t first = 0; first < keys.size(); first += kRowsAtOnce) {
    std::vector<NamedRow> rows;
    for (const std::string& key : keys.subspan(first, std::min(kRowsAtOnce, keys.size() - first))) {
      if (auto row = NamedRow::find(writing.database(), key)) rows.push_back(std::move(*row));
    }
    erase_rows(writing, std::move(rows), job);
  }
  const auto removed = static_cast<std::size_t>(before - writing.head().size);
  writing.commit();
  return removed;
}

std::size_t remove_where(Session& session, const Condition& where, const Job& job) {
  check_removal(where);
  Writing writing(session, job);
  const Reading reading(session);
  RowReader reader(reading);
  const std::vector<Id> ids = RowFilter(reader, where, nullptr).ids();
  for (std::size_t first = 0; first < ids.size(); first += kRowsAtOnce) {
    std::vector<NamedRow> rows;
    for (const Id id : std::span(ids).subspan(first, std::min(kRowsAtOnce, ids.size() - first)))
      rows.push_back(NamedRow::at(writing.database(), id));
    erase_rows(writing, std::move(rows), job);
  }
  writing.commit();
  return ids.size();
}

// No stored row ever changes, so each is written anew.
void set_attributes(Session& session, std::span<const std::string> keys,
                    std::span<const Column> columns, const Job& job) {
  check_records({.keys = keys, .attributes = columns}, keys.size());
  Writing writing(session, job);
  const std::vector<Id> old_ids = ids_of(writing.database(), keys);
  for (std::size_t first = 0; !columns.empty() && first < keys.size(); first += kRowsAtOnce) {
    const std::size_t count = std::min(kRowsAtOnce, keys.size() - first);
    const std::span<const Id> some = std::span(old_ids).subspan(first, count);
    const std::vector<Id> ids = next_ids(writing.head(), count);
    std::vector<Column> values;
    for (const Column& column : columns) values.push_back(slice(column, first, count));
    const Records attributes = carried_over(writing, some, ids).with_columns(ids, values);
    const Reading reading(session);
    const std::vector<float> vectors = RowReader(reading).vectors(some);
    std::vector<NamedRow> rows;
    for (const Id id : some) rows.push_back(NamedRow::at(writing.database(), id));
    erase_rows(writing, rows, job);
    insert_rows(
        writing, {vectors.data(), count, session.shares.shape.dim},
        keys.subspan(first, count), [&](std::size_t row) -> auto& { return rows[row].text; },
        attributes, nullptr, job);
  }
  writing.commit();
}

}  // namespace deltaemg::store
