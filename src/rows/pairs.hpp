// A sorted set of pairs of numbers, each with a text. Keys, attributes and their indexes are all
// made of these.
//
// It never changes: `changed` gives a new set, which shares every page that stays the same. So a
// change is prepared beside the searches, costs what its own pages do, and is published by a swap.
// A page holds its numbers as offsets from its smallest, in as few bytes as they need.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "rows/byte_stream.hpp"

namespace deltaemg {

inline constexpr std::uint64_t kLargestNumber = std::numeric_limits<std::uint64_t>::max();
inline constexpr std::size_t kMostPageText = std::numeric_limits<std::uint32_t>::max();
/// Of a key, or of an attribute's string.
inline constexpr std::size_t kMaxTextBytes = std::size_t{1} << 23;

struct Pair {
  std::uint64_t first;
  std::uint64_t second;
  friend auto operator<=>(const Pair&, const Pair&) = default;
};

class Pairs {
 public:
  struct Entry : Pair {
    std::string_view text{};
  };
  struct Edit : Entry {
    bool erases = false;
  };

  /// Where a pair is both erased and inserted, it is inserted.
  [[nodiscard]] Pairs changed(std::vector<Edit> edits) const;

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t bytes() const;
  /// How many pairs have a first number from `low` to `high`.
  [[nodiscard]] std::size_t count(std::uint64_t low, std::uint64_t high) const;
  /// The lowest pair with that first number.
  [[nodiscard]] std::optional<Entry> find(std::uint64_t first) const;

  /// That pair's text; empty where there is none.
  [[nodiscard]] std::string_view text_of(std::uint64_t first) const {
    return find(first).value_or(Entry{}).text;
  }
  /// Calls `visit(Entry)` for the pairs with a first number from `low` to `high`, ascending.
  template <class Visit>
  void for_each(std::uint64_t low, std::uint64_t high, Visit visit) const {
    for (Place at = seek({low, 0}); at.book < books_.size(); ++at.book, at.page = 0) {
      for (const Book& book = *books_[at.book]; at.page < book.pages.size();
           ++at.page, at.row = 0) {
        for (const Page& page = book.pages[at.page]; at.row < page.count; ++at.row) {
          if (page.first(at.row) > high) return;
          visit(page.entry(at.row));
        }
      }
    }
  }
  template <class Visit>
  void for_each(Visit visit) const {
    for_each(0, kLargestNumber, visit);
  }

  void write(const SectionSink& sink) const;
  /// It looks at no page, and any bytes in those keep every call in bounds. Throws InvalidArgument.
  static Pairs read(SectionSource& source);
  [[nodiscard]] bool is_sorted() const;
  /// The same, in memory of its own.
  [[nodiscard]] Pairs owned() const;

 private:
  /// As it lies in the file. The page's bytes are the first numbers, the second ones, where each
  /// text ends, the texts, and kPageSlack zeros.
  struct PageHead {
    [[nodiscard]] std::size_t numbers_bytes() const {
      return std::size_t{count} * (first_width + second_width + end_width);
    }
    [[nodiscard]] std::size_t bytes() const { return numbers_bytes() + text_bytes + kPageSlack; }

    Pair lowest;
    std::uint64_t second_base;
    std::uint32_t text_bytes;
    std::uint16_t count;
    std::uint16_t step;  ///< 1 where the first numbers all differ, so that a run takes no bytes.
    std::uint16_t first_width;
    std::uint16_t second_width;
    std::uint32_t end_width;
  };
  /// So that any number can be read as eight bytes.
  static constexpr std::size_t kPageSlack = 8;

  struct Page : PageHead {
    static Page of(std::span<const Entry> entries);

    [[nodiscard]] std::uint64_t number(std::size_t start, std::size_t width,
                                       std::size_t row) const {
      if (width == 0) return 0;
      std::uint64_t word = 0;
      std::memcpy(&word, data.get() + start + row * width, sizeof word);
      return word & kLargestNumber >> (64 - 8 * width);
    }
    [[nodiscard]] std::uint64_t first(std::size_t row) const {
      return lowest.first + row * step + number(0, first_width, row);
    }
    [[nodiscard]] Pair pair(std::size_t row) const {
      return {first(row),
              second_base + number(std::size_t{count} * first_width, second_width, row)};
    }
    [[nodiscard]] Entry entry(std::size_t row) const {
      return {pair(row), text_bytes > 0 ? text(row) : std::string_view()};
    }
    [[nodiscard]] std::string_view text(std::size_t row) const;

    std::shared_ptr<const char> data;
  };

  /// Some pages, so that a change copies no list of them all.
  struct Book {
    Pair lowest;
    std::size_t size;
    std::size_t bytes;
    std::vector<Page> pages;
  };

  struct Place {
    std::size_t book = 0;
    std::size_t page = 0;
    std::size_t row = 0;
  };

  /// Of the first pair that is not below that one; or the end of the page before it.
  [[nodiscard]] Place seek(Pair pair) const;
  [[nodiscard]] std::size_t rank(Pair pair) const;
  void append(std::span<const Page> pages);
  static std::vector<Page> rewrite(std::span<const Page> pages, std::span<const Edit> edits);

  std::vector<std::shared_ptr<const Book>> books_;
  std::size_t size_ = 0;
};

}  // namespace deltaemg
