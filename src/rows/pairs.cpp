#include "rows/pairs.hpp"

#include <bit>
#include <cassert>
#include <utility>

namespace deltaemg {
namespace {

constexpr std::size_t kPageRows = 256;
constexpr std::size_t kBookPages = 64;

std::uint16_t width_of(std::uint64_t largest) {
  return static_cast<std::uint16_t>(divide_up(std::bit_width(largest), 8));
}

std::shared_ptr<char> page_memory(std::size_t bytes) {
  return {new char[bytes](), [](const char* data) { delete[] data; }};
}

/// The first of 0 to `count` for which `is_before` fails.
template <class IsBefore>
std::size_t first_not(std::size_t count, IsBefore is_before) {
  std::size_t low = 0;
  while (count > 0) {
    const std::size_t half = count / 2;
    const bool before = is_before(low + half);
    low += before ? half + 1 : 0;
    count = before ? count - half - 1 : half;
  }
  return low;
}

/// Takes the edits below that pair off the front.
std::span<const Pairs::Edit> take_below(std::span<const Pairs::Edit>& edits, const Pair* limit) {
  const std::size_t count = first_not(edits.size(), [&](std::size_t i) {
    return limit == nullptr || static_cast<const Pair&>(edits[i]) < *limit;
  });
  return std::exchange(edits, edits.subspan(count)).first(count);
}

/// Calls `take` with even parts of the values, none larger than `most`.
template <class T, class Take>
void split_evenly(std::span<const T> values, std::size_t most, Take take) {
  for (std::size_t parts = divide_up(values.size(), most); parts > 0; --parts) {
    const std::size_t count = values.size() / parts;
    take(std::exchange(values, values.subspan(count)).first(count));
  }
}

}  // namespace

Pairs::Page Pairs::Page::of(std::span<const Entry> entries) {
  assert(!entries.empty() && entries.size() <= kPageRows);
  Page page{};
  page.lowest = entries.front();
  page.count = static_cast<std::uint16_t>(entries.size());
  page.step = std::ranges::adjacent_find(entries, {}, &Entry::first) == entries.end() ? 1 : 0;
  const auto [least, most] = std::ranges::minmax_element(entries, {}, &Entry::second);
  page.second_base = least->second;
  for (const Entry& entry : entries) page.text_bytes += entry.text.size();
  const auto offset = [&](std::size_t row) {
    return entries[row].first - page.lowest.first - row * page.step;
  };
  page.first_width = width_of(offset(entries.size() - 1));
  page.second_width = width_of(most->second - least->second);
  page.end_width = width_of(page.text_bytes);

  const std::shared_ptr<char> data = page_memory(page.bytes());
  char* out = data.get();
  // Each number's high bytes are zeros, and the next one overwrites them.
  const auto put = [&](std::uint64_t number, std::size_t width) {
    std::memcpy(out, &number, sizeof number);
    out += width;
  };
  for (std::size_t row = 0; row < entries.size(); ++row) put(offset(row), page.first_width);
  for (const Entry& entry : entries) put(entry.second - page.second_base, page.second_width);
  std::uint64_t end = 0;
  for (const Entry& entry : entries) put(end += entry.text.size(), page.end_width);
  for (const Entry& entry : entries) out = std::ranges::copy(entry.text, out).out;
  page.data = data;
  return page;
}

std::string_view Pairs::Page::text(std::size_t row) const {
  const std::size_t ends = std::size_t{count} * (first_width + second_width);
  const std::size_t end = std::min<std::uint64_t>(number(ends, end_width, row), text_bytes);
  const std::size_t begin =
      row > 0 ? std::min<std::uint64_t>(number(ends, end_width, row - 1), end) : 0;
  return {data.get() + numbers_bytes() + begin, end - begin};
}

std::vector<Pairs::Page> Pairs::rewrite(std::span<const Page> pages, std::span<const Edit> edits) {
  std::vector<Page> written;
  std::vector<Entry> pending;
  const auto flush = [&] {
    std::size_t longest = 1;
    for (const Entry& entry : pending) longest = std::max(longest, entry.text.size());
    split_evenly<Entry>(pending, std::min(kPageRows, kMostPageText / longest),
                        [&](auto part) { written.push_back(Page::of(part)); });
    pending.clear();
  };
  const auto merge = [&](const Page& page, std::span<const Edit> own) {
    std::size_t row = 0;
    for (const Edit& edit : own) {
      const Pair& pair = edit;
      for (; row < page.count && page.pair(row) < pair; ++row) pending.push_back(page.entry(row));
      if (row < page.count && page.pair(row) == pair) ++row;
      if (!edit.erases) pending.push_back(edit);
      if (pending.size() >= kPageRows * kBookPages) flush();
    }
    for (; row < page.count; ++row) pending.push_back(page.entry(row));
  };
  for (std::size_t i = 0; i < pages.size(); ++i) {
    const auto own = take_below(edits, i + 1 < pages.size() ? &pages[i + 1].lowest : nullptr);
    // A page that has shrunk takes in the next one, so that removals leave no crumbs.
    if (!own.empty() || (!pending.empty() && pending.size() + pages[i].count <= kPageRows)) {
      merge(pages[i], own);
    } else {
      flush();
      written.push_back(pages[i]);
    }
  }
  merge({}, edits);
  flush();
  return written;
}

void Pairs::append(std::span<const Page> pages) {
  split_evenly(pages, kBookPages, [&](std::span<const Page> part) {
    Book book{part.front().lowest, 0, sizeof(Book), {part.begin(), part.end()}};
    for (const Page& page : part) {
      constexpr std::size_t kAllocatorBytes = 48;  // The count of owners, and two blocks' heads.
      book.size += page.count;
      book.bytes += sizeof(Page) + kAllocatorBytes + page.bytes();
    }
    size_ += book.size;
    books_.push_back(std::make_shared<const Book>(std::move(book)));
  });
}

Pairs Pairs::changed(std::vector<Edit> edits) const {
  const auto is_before = [](const Edit& a, const Edit& b) {
    if (a.first != b.first) return a.first < b.first;
    return a.second != b.second ? a.second < b.second : !a.erases && b.erases;
  };
  if (!std::is_sorted(edits.begin(), edits.end(), is_before))
    std::sort(edits.begin(), edits.end(), is_before);
  edits.erase(std::unique(edits.begin(), edits.end(), std::equal_to<Pair>()), edits.end());

  Pairs result;
  std::span<const Edit> rest = edits;
  for (std::size_t i = 0; i < books_.size(); ++i) {
    const auto own = take_below(rest, i + 1 < books_.size() ? &books_[i + 1]->lowest : nullptr);
    if (own.empty()) {
      result.books_.push_back(books_[i]);
      result.size_ += books_[i]->size;
    } else {
      result.append(rewrite(books_[i]->pages, own));
    }
  }
  result.append(rewrite({}, rest));
  return result;
}

std::size_t Pairs::bytes() const {
  std::size_t total = 0;
  for (const auto& book : books_) total += book->bytes;
  return total;
}

Pairs::Place Pairs::seek(Pair pair) const {
  if (books_.empty()) return {};
  Place at;
  at.book = first_not(books_.size() - 1, [&](auto i) { return books_[i + 1]->lowest <= pair; });
  const std::vector<Page>& pages = books_[at.book]->pages;
  at.page = first_not(pages.size() - 1, [&](auto i) { return pages[i + 1].lowest <= pair; });
  const Page& page = pages[at.page];
  at.row = first_not(page.count, [&](std::size_t row) {
    const std::uint64_t first = page.first(row);
    return first < pair.first || (first == pair.first && pair.second > 0 && page.pair(row) < pair);
  });
  return at;
}

std::size_t Pairs::rank(Pair pair) const {
  const Place at = seek(pair);
  std::size_t below = at.row;
  for (std::size_t book = 0; book < at.book; ++book) below += books_[book]->size;
  for (std::size_t page = 0; page < at.page; ++page) below += books_[at.book]->pages[page].count;
  return below;
}

std::size_t Pairs::count(std::uint64_t low, std::uint64_t high) const {
  const std::size_t end = high == kLargestNumber ? size_ : rank({high + 1, 0});
  return end - std::min(end, rank({low, 0}));
}

std::optional<Pairs::Entry> Pairs::find(std::uint64_t first) const {
  std::optional<Entry> found;
  for_each(first, first, [&](const Entry& entry) { found = found.value_or(entry); });
  return found;
}

void Pairs::write(const SectionSink& sink) const {
  std::uint64_t pages = 0;
  for (const auto& book : books_) pages += book->pages.size();
  write_value(sink, pages);
  for (const auto& book : books_) {
    for (const PageHead& head : book->pages) write_value(sink, head);
  }
  for (const auto& book : books_) {
    for (const Page& page : book->pages) sink({page.data.get(), page.bytes()});
  }
}

Pairs Pairs::read(SectionSource& source) {
  std::vector<Page> pages;
  for (auto left = source.value<std::uint64_t>(); left > 0; --left) {
    const auto head = source.value<PageHead>();
    require_sound_rows(head.count >= 1 && head.count <= kPageRows && head.step <= 1 &&
                       head.first_width <= 8 && head.second_width <= 8 && head.end_width <= 4 &&
                       (pages.empty() || pages.back().lowest < head.lowest));
    pages.push_back({head, nullptr});
  }
  for (Page& page : pages) page.data = source.take(page.bytes());
  Pairs pairs;
  pairs.append(pages);
  return pairs;
}

bool Pairs::is_sorted() const {
  std::optional<Pair> last;
  for (const auto& book : books_) {
    for (const Page& page : book->pages) {
      if (page.pair(0) != page.lowest) return false;
      for (std::size_t row = 0; row < page.count; ++row) {
        if (last && *last >= page.pair(row)) return false;
        last = page.pair(row);
      }
    }
  }
  return true;
}

Pairs Pairs::owned() const {
  Pairs copy;
  for (const auto& book : books_) {
    std::vector<Page> pages = book->pages;
    for (Page& page : pages) {
      const std::shared_ptr<char> data = page_memory(page.bytes());
      std::memcpy(data.get(), page.data.get(), page.bytes());
      page.data = data;
    }
    copy.append(pages);
  }
  return copy;
}

}  // namespace deltaemg
