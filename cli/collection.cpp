#include "cli/collection.hpp"

#include <algorithm>
#include <utility>

#include "cli/interrupt.hpp"
#include "formats/numbers.hpp"

namespace deltaemg::cli {
namespace {

/// The first page is small, so that `head` need not wait. Later ones hold about so many bytes.
constexpr std::int64_t kFirstPageRows = 256;
constexpr std::size_t kPageBytes = std::size_t{16} << 20;

std::size_t bytes_in(const Table& table) {
  constexpr std::size_t kCellBytes = sizeof(std::string);
  std::size_t bytes = table.vectors.size() * sizeof(float) +
                      table.keys.size() * (2 + table.attributes.size()) * kCellBytes;
  for (const auto& text : table.texts) bytes += text ? text->size() : 0;
  for (const Column& column : table.attributes) {
    for (const std::string& value : column.strings) bytes += value.size();
  }
  return bytes;
}

std::variant<Index, Store> open_either(const Call& call, bool mmap) {
  if (names_a_store(call)) return read_store(call);
  return load_index(call, mmap);
}

}  // namespace

bool names_a_store(const Call& call) {
  std::error_code unknown;
  return std::filesystem::is_directory(call.arguments.operands().front(), unknown);
}

Store read_store(const Call& call) {
  return Store::open(call.arguments.operands().front(), {.memory = call.memory, .readonly = true});
}

Store write_store(const Call& call, const std::filesystem::path& folder, StoreOptions options) {
  options.memory = call.memory;
  options.threads = call.run.threads;
  return Store::open(folder, options);
}

std::vector<std::string> as_keys(std::span<const Id> ids) {
  std::vector<std::string> keys;
  for (const Id id : ids) keys.push_back(std::to_string(id));
  return keys;
}

std::optional<Id> id_of_key(const std::string& key) {
  const std::optional<Id> id = formats::parse_integer(key);
  return id && *id >= 0 && std::to_string(*id) == key ? id : std::nullopt;
}

void list_rows(const Store& store, ListOptions options, const std::function<void(Table&)>& take) {
  std::int64_t left = options.limit.value_or(kMaxVectors);
  std::int64_t page = kFirstPageRows;
  for (bool is_first = true;; is_first = false) {
    if (Interrupt::requested()) throw Cancelled();
    options.limit = std::min(page, left);
    Table table = store.rows(options);
    const auto count = static_cast<std::int64_t>(table.keys.size());
    if (count > 0) {
      options.after = table.keys.back();
      const auto fitting =
          static_cast<std::int64_t>(kPageBytes * table.keys.size() / bytes_in(table));
      page = std::clamp<std::int64_t>(fitting, 1, 8 * page);
    }
    if (is_first || count > 0) take(table);
    left -= count;
    if (count < *options.limit || left == 0) return;
  }
}

Collection::Collection(const Call& call, bool mmap) : rows_(open_either(call, mmap)) {}

std::size_t Collection::size() const {
  return visit([](const auto& rows) { return rows.size(); });
}

std::size_t Collection::dim() const {
  return visit([](const auto& rows) { return rows.dim(); });
}

Metric Collection::metric() const {
  return visit([](const auto& rows) { return rows.metric(); });
}

ColumnRoles Collection::roles() const {
  return visit([](const auto& rows) { return rows.roles(); });
}

AuditInfo Collection::audit() const {
  return visit([](const auto& rows) { return rows.audit(); });
}

Shown::Shown(const Call& call, const Collection& rows, std::string_view usual) {
  const std::optional<std::string> given = call.arguments.text("show");
  const std::string list = given.value_or(std::string(usual));
  if (list == "none") return;
  const auto columns = rows.visit([](const auto& own) { return own.info().attributes; });
  if (!given || list == "all") {
    text = rows.store() != nullptr && rows.store()->info().texts > 0;
    for (const AttributeInfo& column : columns) {
      if (list == "all") attributes.push_back(column.name);
    }
    return;
  }
  const bool has_own_text = std::ranges::count(columns, "text", &AttributeInfo::name) > 0;
  for (const std::string_view item : split(list, ',')) {
    const std::string name(formats::trim(item));
    if (name == "text" && rows.store() != nullptr && !has_own_text) {
      text = true;
    } else if (std::ranges::count(attributes, name) == 0) {
      attributes.push_back(name);
    }
  }
}

RowContents Shown::of(const Table& table) const {
  RowContents contents{.attributes = table.attributes};
  if (text) contents.texts = table.texts;
  return contents;
}

}  // namespace deltaemg::cli
