// Index's calls on keys and attributes.
#include "index/change/relayout.hpp"
#include "index/change/update.hpp"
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
    if (ids[i] != kNoId && std::ranges::none_of(columns, has_value)) node_of(state, ids[i]);
  }
}

}  // namespace

std::size_t Index::remove_keys(std::span<const std::string> keys, const RunOptions& run) {
  return in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    std::vector<Id> ids;
    for (const std::string& key : keys) {
      if (const Id id = writer.state().records.id_of(key); id != kNoId) ids.push_back(id);
    }
    return deltaemg::remove(writer, ids, job);
  });
}

std::size_t Index::remove_where(const Condition& where, const RunOptions& run) {
  const Restriction restriction{nullptr, required(where)};
  if (holds_vacuously(*where.expression())) {
    throw InvalidArgument(
        "the condition is empty, or has an empty part, and so would remove every row; if you mean "
        "that, write the SQL condition TRUE");
  }
  return in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    return deltaemg::remove(writer, restriction.ids_in(writer.state()), job);
  });
}

void Index::set_attributes(std::span<const Id> ids, std::span<const Column> columns,
                           const RunOptions& run) {
  static_cast<void>(checked_ids({.ids = ids, .attributes = columns}, ids.size(), 0));
  in_turn(impl_->shared, run, [&](Writer& writer, const Job& job) {
    make_writable(writer, job);
    std::vector<Node> nodes(ids.size());
    for (std::size_t i = 0; i < ids.size(); ++i) nodes[i] = node_of(writer.state(), ids[i]);
    Records records = writer.state().records.with_columns(ids, columns);
    writer.publish([&](State& state) {
      for (const Node node : nodes) state.selections.touch(node);
      state.replace(records);
    });
  });
}

std::vector<std::string> Index::keys(std::span<const Id> ids) const {
  std::vector<std::string> keys(ids.size());
  const Reader reader(impl_->shared, Stay::lengthy);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    keys[i] = reader.state().records.key_of(ids[i]);
    if (keys[i].empty() && ids[i] != kNoId) node_of(reader.state(), ids[i]);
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
  for (std::size_t i = 0; i < keys.size(); ++i) {
    ids[i] = reader.state().records.id_of(keys[i]);
    if (ids[i] == kNoId) throw NotFound("the index has no key " + in_quotes(keys[i]));
  }
  return ids;
}

std::vector<Id> Index::ids_where(const Condition& where) const {
  return Restriction{nullptr, required(where)}.ids_in(Reader(impl_->shared, Stay::lengthy).state());
}

std::size_t Index::count(const Condition& where) const {
  if (!where) return size();
  const Reader reader(impl_->shared, Stay::lengthy);
  return count_selected(*Restriction{nullptr, where}.select(reader.state()), reader.state().rows());
}

bool Index::contains_key(std::string_view key) const {
  return Reader(impl_->shared).state().records.id_of(key) != kNoId;
}

}  // namespace deltaemg
