// Ranking by BM25. FTS5 holds each word's list, but would score every text that has any of a
// query's words. So the lists are kept in memory once they are read, and ranked by MaxScore (Turtle
// and Flood), which passes over the texts that have only common words.
#pragma once

#include <functional>
#include <list>
#include <memory>
#include <unordered_map>

#include "base/mutex.hpp"
#include "store/words.hpp"

namespace deltaemg::store {

/// Of one word, at one version.
struct PostingList {
  std::vector<Posting> postings;  ///< By id.
  std::uint32_t most_count = 0;
  std::uint32_t least_length = 0;
};
using PostingLists = std::vector<std::shared_ptr<const PostingList>>;

class PostingCache {
 public:
  explicit PostingCache(std::size_t bytes) : capacity_(bytes) {}

  /// That of the database's open transaction, which only a committed one may leave here.
  std::shared_ptr<const PostingList> list_of(const std::string& word, Database& database,
                                             Words& words, const Head& head, bool is_committed)
      EXCLUDES(mutex_);

 private:
  struct Entry {
    [[nodiscard]] std::size_t bytes() const;

    std::string word;
    std::shared_ptr<const PostingList> list;
    Head head;
  };

  void keep(Entry entry) EXCLUDES(mutex_);
  void forget(std::list<Entry>::iterator old) REQUIRES(mutex_);

  const std::size_t capacity_;
  Mutex mutex_;
  std::list<Entry> entries_ GUARDED_BY(mutex_);  ///< The latest used first.
  std::unordered_map<std::string, std::list<Entry>::iterator> places_ GUARDED_BY(mutex_);
  std::size_t bytes_ GUARDED_BY(mutex_) = 0;
};

struct ScoredText {
  double score;
  Id id;
};

/// The k best texts that pass, best first, and the older first among equals. The scores follow from
/// the rows alone, whatever k is.
std::vector<ScoredText> best_texts(const PostingLists& lists, const Head& head, std::size_t k,
                                   const std::function<bool(Id)>& passes);

}  // namespace deltaemg::store
