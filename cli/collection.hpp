// What a command's first operand names: an index file, or a store's folder.
#pragma once

#include <variant>

#include "cli/files.hpp"
#include "deltaemg/store.hpp"

namespace deltaemg::cli {

bool names_a_store(const Call& call);
/// The first operand, read-only.
Store read_store(const Call& call);
/// `options` say how to create it, if they have a dimension.
Store write_store(const Call& call, const std::filesystem::path& folder, StoreOptions options = {});

/// A store knows an id as the key with those digits.
std::vector<std::string> as_keys(std::span<const Id> ids);
std::optional<Id> id_of_key(const std::string& key);

/// Hands the rows to `take` a page at a time. Only the first page may be empty.
void list_rows(const Store& store, ListOptions options, const std::function<void(Table&)>& take);

/// Either of the two, to read.
class Collection {
 public:
  /// A store's files are mapped in any case, unless there is a budget.
  Collection(const Call& call, bool mmap);

  [[nodiscard]] const Index* index() const { return std::get_if<Index>(&rows_); }
  [[nodiscard]] const Store* store() const { return std::get_if<Store>(&rows_); }
  template <class Use>
  auto visit(Use use) const {  // NOLINT(modernize-use-nodiscard): it may return nothing.
    return std::visit(use, rows_);
  }

  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] std::size_t dim() const;
  [[nodiscard]] Metric metric() const;
  [[nodiscard]] ColumnRoles roles() const;
  [[nodiscard]] AuditInfo audit() const;

 private:
  std::variant<Index, Store> rows_;
};

/// What --show names. It is settled once, so that every batch has the columns of the first.
struct Shown {
  /// `usual` stands in for the flag.
  Shown(const Call& call, const Collection& rows, std::string_view usual);

  [[nodiscard]] RowContents of(const Table& table) const;

  bool text = false;
  std::vector<std::string> attributes;
};

}  // namespace deltaemg::cli
