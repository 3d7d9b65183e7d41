#include "store/keywords.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

namespace deltaemg::store {
namespace {

// BM25's usual constants.
constexpr double kSaturation = 1.2;
constexpr double kLengthWeight = 0.75;
/// Scores are whole numbers of this unit, so that their sums do not depend on their order.
constexpr double kScoreUnit = 0x1p-30;
/// So many ids are scored together.
constexpr std::size_t kWindow = 4096;

/// The ids that were removed since that head, unless the table has lost some, or they are so many
/// that a list of `most` is quicker to read anew.
std::optional<std::vector<Id>> removed_since(Database& database, const Head& then, const Head& now,
                                             std::size_t most) {
  const auto count = static_cast<std::size_t>(now.removals - then.removals);
  std::vector<Id> ids;
  if (count == 0) return ids;
  if (count > most) return std::nullopt;
  for (Query row = database.query("SELECT id FROM removed WHERE number > ?", then.removals);
       row.next();)
    ids.push_back(row.integer(0));
  return ids.size() == count ? std::optional(std::move(ids)) : std::nullopt;
}

/// The first with that id or a later one. It is usually near.
const Posting* skip_to(const Posting* at, const Posting* end, Id id) {
  std::ptrdiff_t step = 1;
  for (; step < end - at && at[step].id() < id; step *= 2) at += step;
  return std::ranges::lower_bound(at, at + std::min(step, end - at), id, {}, &Posting::id);
}

class WordCursor {
 public:
  WordCursor(const PostingList& list, const Head& head)
      : at(list.postings.data()), end(at + list.postings.size()) {
    const auto texts = static_cast<double>(head.texts);
    const auto having = static_cast<double>(list.postings.size());
    weight_ = std::log1p((texts - having + 0.5) / (having + 0.5)) * (kSaturation + 1) / kScoreUnit;
    per_word_ = kSaturation * kLengthWeight * texts / static_cast<double>(head.words);
    most = score(list.most_count, list.least_length) + 1;
  }

  [[nodiscard]] std::int64_t score() const { return score(at->count(), at->length()); }

  const Posting* at;
  const Posting* end;
  std::int64_t most;

 private:
  [[nodiscard]] std::int64_t score(double count, double length) const {
    return 1 +
           static_cast<std::int64_t>(
               weight_ * count / (count + kSaturation * (1 - kLengthWeight) + per_word_ * length));
  }

  double weight_;
  double per_word_;
};

}  // namespace

std::size_t PostingCache::Entry::bytes() const {
  return 2 * sizeof(Entry) + 2 * word.size() + list->postings.capacity() * sizeof(Posting);
}

std::shared_ptr<const PostingList> PostingCache::list_of(const std::string& word,
                                                         Database& database, Words& words,
                                                         const Head& head, bool is_committed) {
  std::optional<Entry> known;
  {
    const MutexLock guard(mutex_);
    if (const auto found = places_.find(word); found != places_.end()) {
      entries_.splice(entries_.begin(), entries_, found->second);
      if (found->second->head.epoch == head.epoch) known = *found->second;
    }
  }
  if (known && known->head.revision == head.revision) return known->list;
  const bool is_newest = !known || known->head.revision < head.revision;
  std::optional<std::vector<Id>> removed;
  if (known && is_newest)
    removed = removed_since(database, known->head, head, known->list->postings.size());

  std::vector<Posting> fresh;
  words.read_postings(word, removed ? known->head.next_id : 0, fresh);
  std::shared_ptr<const PostingList> list;
  if (removed) {
    const std::vector<Posting>& old = known->list->postings;
    std::erase_if(*removed,
                  [&](Id id) { return !std::ranges::binary_search(old, id, {}, &Posting::id); });
    if (removed->empty() && fresh.empty()) list = known->list;
  }
  if (!list) {
    PostingList made{{}, 0, std::numeric_limits<std::uint32_t>::max()};
    if (removed) {
      const std::vector<Posting>& old = known->list->postings;
      made.postings.reserve(old.size() - removed->size() + fresh.size());
      made.most_count = known->list->most_count;
      made.least_length = known->list->least_length;
      std::ranges::sort(*removed);
      auto from = old.begin();
      for (const Id id : *removed) {
        const auto gone = std::ranges::lower_bound(old, id, {}, &Posting::id);
        made.postings.insert(made.postings.end(), std::exchange(from, gone + 1), gone);
      }
      made.postings.insert(made.postings.end(), from, old.end());
    }
    for (const Posting posting : fresh) {
      made.most_count = std::max(made.most_count, posting.count());
      made.least_length = std::min(made.least_length, posting.length());
    }
    made.postings.insert(made.postings.end(), fresh.begin(), fresh.end());
    list = std::make_shared<const PostingList>(std::move(made));
  }
  if (is_committed && is_newest) keep({word, list, head});
  return list;
}

void PostingCache::forget(std::list<Entry>::iterator old) {
  bytes_ -= old->bytes();
  places_.erase(old->word);
  entries_.erase(old);
}

void PostingCache::keep(Entry entry) {
  const MutexLock guard(mutex_);
  if (const auto found = places_.find(entry.word); found != places_.end()) forget(found->second);
  if (entry.bytes() > capacity_) return;
  bytes_ += entry.bytes();
  entries_.push_front(std::move(entry));
  places_[entries_.front().word] = entries_.begin();
  while (bytes_ > capacity_) forget(std::prev(entries_.end()));
}

std::vector<ScoredText> best_texts(const PostingLists& lists, const Head& head, std::size_t k,
                                   const std::function<bool(Id)>& passes) {
  std::vector<WordCursor> words;
  for (const auto& list : lists) {
    if (!list->postings.empty()) words.emplace_back(*list, head);
  }
  std::ranges::sort(words, {}, &WordCursor::most);
  std::vector<std::int64_t> most_before{0};  // What all the words before each can add.
  for (const WordCursor& word : words) most_before.push_back(most_before.back() + word.most);

  std::vector<std::pair<std::int64_t, Id>> heap;  // With negated scores, so the worst is on top.
  std::int64_t to_beat = 0;
  std::vector<std::int64_t> sums(kWindow);
  for (std::size_t optional = 0;;) {
    // A text that has none but the first so many words cannot win.
    while (optional < words.size() && most_before[optional + 1] <= to_beat) ++optional;
    const std::span<WordCursor> essential = std::span(words).subspan(optional);
    Id start = head.next_id;
    for (const WordCursor& word : essential) {
      if (word.at != word.end) start = std::min(start, word.at->id());
    }
    if (start == head.next_id) break;

    std::array<std::uint64_t, kWindow / 64> met{};
    for (WordCursor& word : essential) {
      for (; word.at != word.end; ++word.at) {
        const auto slot = static_cast<std::size_t>(word.at->id() - start);
        if (slot >= kWindow) break;
        sums[slot] += word.score();
        met[slot / 64] |= std::uint64_t{1} << slot % 64;
      }
    }
    for (std::size_t group = 0; group < met.size(); ++group) {
      for (std::uint64_t rest = met[group]; rest != 0; rest &= rest - 1) {
        const std::size_t slot = group * 64 + std::countr_zero(rest);
        const Id id = start + static_cast<Id>(slot);
        std::int64_t score = std::exchange(sums[slot], 0);
        for (std::size_t left = optional; left > 0 && score + most_before[left] > to_beat; --left) {
          WordCursor& word = words[left - 1];
          word.at = skip_to(word.at, word.end, id);
          if (word.at != word.end && word.at->id() == id) score += word.score();
        }
        if (score <= to_beat || !passes(id)) continue;
        heap.emplace_back(-score, id);
        std::ranges::push_heap(heap);
        if (heap.size() > k) {
          std::ranges::pop_heap(heap);
          heap.pop_back();
        }
        if (heap.size() == k) to_beat = -heap.front().first;
      }
    }
  }
  std::ranges::sort_heap(heap);
  std::vector<ScoredText> best;
  best.reserve(heap.size());
  for (const auto& [negated, id] : heap)
    best.push_back({static_cast<double>(-negated) * kScoreUnit, id});
  return best;
}

}  // namespace deltaemg::store
