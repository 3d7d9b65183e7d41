// Texts as words, and their place in SQLite's keyword index.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "store/catalog.hpp"

namespace deltaemg::store {

/// One text in the list of one word: its row's id, its length in words, and how often it has that
/// word. The first two are the entry's rowid in FTS5, so a score needs no further look-up.
struct Posting {
  static constexpr int kLengthBits = 14;
  static constexpr int kCountBits = 8;

  static std::int64_t rowid(Id id, std::size_t length);

  [[nodiscard]] Id id() const { return static_cast<Id>(bits >> (kLengthBits + kCountBits)); }
  [[nodiscard]] std::uint32_t length() const {
    return bits >> kCountBits & ((1 << kLengthBits) - 1);
  }
  [[nodiscard]] std::uint32_t count() const { return bits & ((1 << kCountBits) - 1); }

  std::uint64_t bits;
};

/// It serves one connection.
class Words {
 public:
  explicit Words(Database& database);
  Words(const Words&) = delete;
  Words& operator=(const Words&) = delete;
  ~Words();

  /// FTS5 is quickest when these come in the order of the ids.
  void insert(Head& head, Id id, std::string_view text);
  void erase(Head& head, Id id, std::string_view text);
  /// A sum of hashes over all that the index holds, and that text's term of it.
  [[nodiscard]] std::uint64_t digest(const Job& job);
  [[nodiscard]] std::uint64_t digest_of(Id id, std::string_view text) const;

  /// Distinct and sorted.
  [[nodiscard]] std::vector<std::string> of_query(std::string_view text) const;
  /// Appends those of the ids from `first` on.
  void read_postings(const std::string& word, Id first, std::vector<Posting>& postings);

 private:
  struct Tokenizer;
  struct Split {
    std::string words;  ///< Each is followed by a space.
    std::size_t length = 0;
  };

  [[nodiscard]] Split split(std::string_view text, bool is_query) const;

  Database& database_;
  std::unique_ptr<Tokenizer> tokenizer_;
};

}  // namespace deltaemg::store
