// The index or store behind a table, through the C interface.
#pragma once

#include <deque>
#include <filesystem>

#include "deltaemg.h"
#include "sqlite/host.hpp"

namespace deltaemg::sql {

using Collection = std::shared_ptr<deltaemg_collection>;
using Answer = std::shared_ptr<deltaemg_result>;

/// A call's options, and the memory that they point to. It lasts as long as this does.
class Options {
 public:
  Options() = default;
  Options(const Options&) = delete;
  Options& operator=(const Options&) = delete;

  /// It refuses a BLOB.
  deltaemg_value value(Value given);
  deltaemg_value list(std::vector<deltaemg_value> items);
  /// Replaces any of that name.
  void set(std::string_view name, deltaemg_value given);
  [[nodiscard]] const deltaemg_entry* entries() const { return entries_.data(); }

 private:
  std::vector<deltaemg_entry> entries_{deltaemg_entry{}};
  std::deque<std::string> texts_;
  std::deque<std::vector<deltaemg_value>> lists_;
};

/// Without a vector, by keywords.
Answer search(const Collection& collection, const std::vector<float>& query, const Options& options,
              std::size_t queries = 1);
Answer rows(const Collection& collection, const Options& options);
Answer info(const Collection& collection);

/// Opens it when it is first needed, and loads an index again once its file has changed.
class Source {
 public:
  /// `settings` are such as "mmap = 1".
  Source(std::filesystem::path path, bool is_store, std::vector<std::string> settings)
      : path_(std::move(path)), is_store_(is_store), settings_(std::move(settings)) {}

  const Collection& get();

 private:
  std::filesystem::path path_;
  bool is_store_;
  std::vector<std::string> settings_;
  Collection open_;
  std::pair<std::filesystem::file_time_type, std::uintmax_t> stamp_;
};

}  // namespace deltaemg::sql
