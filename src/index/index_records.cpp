// Index's calls on keys and attributes.
#include "index/change/apply.hpp"
#include "index/change/relayout.hpp"
#include "index/checks.hpp"
#include "index/impl.hpp"
#include "rows/values.hpp"

namespace deltaemg {
namespace {

/// A row with a value is there, so most calls need no table of ids.
void require_rows(const State& state, std::span<const Id> ids, std::span<const Column> columns) {
  for (std::size_t i = 0; i < ids.size(); ++i) {
    const auto has_value = [&](const Column& one) {
      return one.missing.empty() || !one.missing[i];
    };
    if (ids[i] != kNoId && std::ranges::none_of(columns, has_value))
      static_cast<void>(state.node_of(ids[i]));
  }
}

}  // namespace

std::size_t Index::remove_keys(std::span<const std::string> keys, const RunOptions& run) {
  const auto resolve = [&](const State& state) {
    std::vector<Id> ids;
    for (const std::string& key : keys) {
      if (const Id id = state.records.id_of(key); id != kNoId) ids.push_back(id);
    }
    return Change::removing(state, ids);
  };
  return change_rows(impl_->shared, run, resolve).removed.size();
}

std::size_t Index::remove_where(const Condition& where, const RunOptions& run) {
  check_removal(where);
  const Restriction restriction{nullptr, where};
  const auto resolve = [&](const State& state) {
    return Change{.removed = restriction.ids_in(state)};
  };
  return change_rows(impl_->shared, run, resolve).removed.size();
}

void Index::set_attributes(std::span<const Id> ids, std::span<const Column> columns,
                           const RunOptions& run) {
  set_attributes(Rows{.ids = ids, .attributes = columns}, run);
}

void Index::set_attributes(Rows rows, const RunOptions& run) {
  change_rows(impl_->shared, run, [&](const State& state) { return Change::setting(state, rows); });
}

std::vector<std::string> Index::keys(std::span<const Id> ids) const {
  std::vector<std::string> keys(ids.size());
  const Reader reader(impl_->shared, Stay::lengthy);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    keys[i] = reader.state().records.key_of(ids[i]);
    if (keys[i].empty() && ids[i] != kNoId) static_cast<void>(reader.state().node_of(ids[i]));
  }
  return keys;
}

std::vector<Column> Index::attributes(std::span<const Id> ids) const {
  const Reader reader(impl_->shared, Stay::lengthy);
  std::vector<Column> columns;
  for (const Attribute& attribute : reader.state().records.attributes()) {
    columns.push_back(attribute.gather(ids));
  }
  require_rows(reader.state(), ids, columns);
  return columns;
}

std::vector<Column> Index::attributes(std::span<const Id> ids,
                                      std::span<const std::string> columns) const {
  const Reader reader(impl_->shared, Stay::lengthy);
  const Records& records = reader.state().records;
  std::vector<Column> values;
  for (const std::string& name : columns) {
    const Attribute* attribute = records.find(name, true);
    if (attribute == nullptr && (reader.state().size() > 0 || !records.attributes().empty()))
      throw InvalidArgument("there is no column " + in_quotes(name) + "; " +
                            records.list_columns());
    values.push_back(attribute != nullptr ? attribute->gather(ids)
                                          : Attribute(name, ColumnType::integer).gather(ids));
    values.back().name = name;
  }
  require_rows(reader.state(), ids, values);
  return values;
}

std::vector<Id> Index::ids_of(std::span<const std::string> keys) const {
  std::vector<Id> ids(keys.size());
  const Reader reader(impl_->shared, Stay::lengthy);
  for (std::size_t i = 0; i < keys.size(); ++i) ids[i] = reader.state().id_of(keys[i]);
  return ids;
}

std::vector<Id> Index::ids_where(const Condition& where) const {
  return Restriction{nullptr, required(where)}.ids_in(Reader(impl_->shared, Stay::lengthy).state());
}

std::size_t Index::count(const Condition& where) const {
  if (!where) return size();
  const Reader reader(impl_->shared, Stay::lengthy);
  return Restriction{nullptr, where}.select(reader.state())->count_ids();
}

bool Index::contains_key(std::string_view key) const {
  return Reader(impl_->shared).state().records.id_of(key) != kNoId;
}

}  // namespace deltaemg
