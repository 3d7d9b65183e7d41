#include "index/roles.hpp"

#include <algorithm>
#include <cstring>
#include <set>

#include "deltaemg/error.hpp"
#include "index/file/soundness.hpp"
#include "index/state.hpp"
#include "rows/values.hpp"

namespace deltaemg {
namespace {

/// One without a name goes by its position and the table's width, as in "2/5".
std::string describe_column(const std::string& name) {
  const std::size_t slash = name.find('/');
  return slash != std::string::npos && name.find_first_not_of("0123456789/") == std::string::npos
             ? "column " + name.substr(0, slash)
             : "the column " + in_quotes(name);
}

}  // namespace

ColumnRoles merged_roles(ColumnRoles known, ColumnRoles newer) {
  // A guess displaces no choice, and neither does passing over the ids or labels of one table.
  const bool knows_id = !known.id.empty() && known.id_choice != ColumnRoles::IdChoice::guessed;
  if (newer.id == "none" ? knows_id || known.id.empty()
                         : knows_id && newer.id_choice == ColumnRoles::IdChoice::guessed) {
    newer.id.clear();
  }
  if (newer.label == "none") newer.label.clear();
  if (!newer.id.empty()) known.id_choice = newer.id_choice;
  std::set<std::string_view> used(newer.coordinates.begin(), newer.coordinates.end());
  used.insert(newer.attributes.begin(), newer.attributes.end());
  used.insert({newer.key, newer.label, newer.id});
  const auto is_used = [&](const std::string& name) { return used.contains(name); };
  const auto renew = [&](std::string& name, const std::string& newer_name) {
    if (!newer_name.empty() || is_used(name)) name = newer_name;
  };
  renew(known.key, newer.key);
  renew(known.label, newer.label);
  renew(known.id, newer.id);
  std::erase_if(known.attributes, is_used);
  known.attributes.insert(known.attributes.end(), newer.attributes.begin(), newer.attributes.end());
  if (!newer.coordinates.empty() || std::ranges::any_of(known.coordinates, is_used))
    known.coordinates = newer.coordinates;
  return known;
}

ColumnRoles roles_for_reading(ColumnRoles roles, const Records& records) {
  std::set<std::string_view> used(roles.coordinates.begin(), roles.coordinates.end());
  used.insert({roles.key, roles.label, roles.id});
  // Attributes may also have come from arrays, or before the index remembered any roles.
  for (const Attribute& column : records.attributes()) {
    if (used.contains(column.name())) continue;
    std::erase_if(roles.attributes,
                  [&](const std::string& name) { return records.find(name, true) == &column; });
    // Numbers keep the type that their file gives them.
    const bool is_number =
        column.type() == ColumnType::integer || column.type() == ColumnType::real;
    roles.attributes.push_back(column.name() +
                               (is_number ? "" : ":" + std::string(to_string(column.type()))));
  }
  return roles;
}

void refuse_guessed_ids(const State& state, const Rows& rows) {
  using Choice = ColumnRoles::IdChoice;
  if (rows.roles == nullptr || rows.roles->id.empty() || rows.roles->id_choice == Choice::given)
    return;
  const std::string& column = rows.roles->id;
  const std::string& known = state.roles.id;
  for (std::size_t row = 0; row < rows.ids.size(); ++row) {
    const Id id = rows.ids[row];
    if (!state.nodes_by_id().find(id)) continue;
    const std::string_view key = state.records.key_of(id);
    if (row < rows.keys.size() && rows.keys[row] == key) continue;
    // A column "id" may also hold the keys, or be nothing to an index whose ids came from another.
    if (rows.roles->id_choice == Choice::named && (known.empty() ? key.empty() : known == column))
      continue;
    throw InvalidArgument(
        describe_column(column) + " was only guessed to hold ids, and its " + std::to_string(id) +
        " would change a stored row" + (key.empty() ? "" : ", whose key is " + in_quotes(key)) +
        "; name the column with --id-column or --key-column (id_column or key_column), or give "
        "--id-column none to add new rows");
  }
}

std::string encode_roles(const ColumnRoles& roles) {
  std::string bytes;
  const auto put = [&](char role, const std::string& name) {
    if (name.empty()) return;
    const auto length = static_cast<std::uint32_t>(name.size());
    bytes.append(1, role).append(reinterpret_cast<const char*>(&length), sizeof length) += name;
  };
  put('k', roles.key);
  put("ing"[static_cast<std::size_t>(roles.id_choice)], roles.id);
  put('l', roles.label);
  for (const std::string& name : roles.attributes) put('a', name);
  for (const std::string& name : roles.coordinates) put('c', name);
  return bytes;
}

ColumnRoles decode_roles(std::span<const char> bytes) {
  ColumnRoles roles;
  while (!bytes.empty()) {
    std::uint32_t length = 0;
    constexpr std::size_t kHead = 1 + sizeof length;
    if (bytes.size() >= kHead) std::memcpy(&length, &bytes[1], sizeof length);
    require(length > 0 && length <= bytes.size() - kHead, "its roles of columns are cut short");
    const char role = bytes[0];
    const std::string name(&bytes[kHead], length);
    bytes = bytes.subspan(kHead + length);
    if (role == 'k') roles.key = name;
    if (role == 'l') roles.label = name;
    if (role == 'a') roles.attributes.push_back(name);
    if (role == 'c') roles.coordinates.push_back(name);
    if (const std::size_t choice = std::string_view("ing").find(role);
        choice != std::string::npos) {
      roles.id = name;
      roles.id_choice = static_cast<ColumnRoles::IdChoice>(choice);
    }
  }
  return roles;
}

}  // namespace deltaemg
