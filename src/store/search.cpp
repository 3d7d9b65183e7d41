#include "store/search.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "index/query/filtered_batch.hpp"
#include "index/query/grouped_search.hpp"
#include "index/query/searches.hpp"
#include "search/merge.hpp"
#include "store/ranking.hpp"
#include "store/vector_search.hpp"

namespace deltaemg::store {
namespace {

constexpr float kUnknown = std::numeric_limits<float>::quiet_NaN();

/// Returns how many queries there are.
std::size_t check_call(const Shape& shape, const std::optional<VectorsView>& queries,
                       const SearchOptions& options, const StoreSearch& more) {
  if (options.allow != nullptr || !options.filters.empty())
    throw InvalidArgument("a store's rows go by their keys, so it takes no filter of ids");
  if (!queries && more.text.empty())
    throw InvalidArgument("a search needs a vector, a text, or both");
  if (!queries && (options.alpha || options.beam))
    throw InvalidArgument("alpha and beam apply to a search by vector");
  if (queries && queries->dim != shape.dim) {
    throw InvalidArgument("the queries have dimension " + std::to_string(queries->dim) +
                          ", but the store has dimension " + std::to_string(shape.dim));
  }
  const VectorsView vectors =
      queries.value_or(VectorsView(nullptr, Element::float32, 0, shape.dim));
  check_search(shape.dim, shape.metric(), shape.kind(), vectors, options);
  check_queries(vectors, shape.metric());
  const std::size_t count = queries ? queries->rows : more.text.size();
  for (const auto& [given, what] :
       {std::pair{more.text.size() > 1 ? more.text.size() : 0, " texts"},
        {more.conditions.size(), " conditions"}}) {
    if (given == 0 || given == count) continue;
    throw InvalidArgument("there are " + std::to_string(count) + " queries, but " +
                          std::to_string(given) + what);
  }
  if (std::ranges::any_of(more.text, [](auto& text) { return text.size() > kMaxStoredText; }))
    throw InvalidArgument("a query's text is over 64 MiB");
  if (more.offset && (*more.offset < 0 || *more.offset > kMaxK))
    throw InvalidArgument("offset must be from 0 to " + std::to_string(kMaxK) + ", not " +
                          std::to_string(*more.offset));
  if (more.offset && (options.alpha || options.beam))
    throw InvalidArgument("offset makes the ranking exact, so it excludes alpha and beam");
  if (more.mmr && !(*more.mmr >= 0 && *more.mmr <= 1))
    throw InvalidArgument("mmr must be from 0 to 1");
  return count;
}

Ranking ranking_of(std::span<const Id> ids, std::span<const float> distances) {
  Ranking ranking;
  ranking.reserve(ids.size());
  for (std::size_t at = 0; at < ids.size() && ids[at] != kNoId; ++at)
    ranking.push_back({ids[at], distances[at], 0 - double{distances[at]}});
  return ranking;
}

Ranking ranking_of(const Result& result, std::size_t query) {
  return ranking_of(std::span(result.ids).subspan(query * result.k, result.k),
                    std::span(result.distances).subspan(query * result.k, result.k));
}

std::vector<Id> ids_in(std::span<const Candidate> ranking) {
  std::vector<Id> ids(ranking.size());
  std::ranges::transform(ranking, ids.begin(), &Candidate::id);
  return ids;
}

class Search {
 public:
  Search(Session& session, const std::optional<VectorsView>& queries, const SearchOptions& options,
         const StoreSearch& more)
      : count_(check_call(session.shares.shape, queries, options, more)),
        queries_(queries),
        more_(more),
        options_(options),
        reporter_(options.progress),
        job_(options.threads, &reporter_),
        reading_(session),
        reader_(reading_),
        allowed_(allowed_by(reading_.database(), more.rows)) {
    const Records& schema = reading_.catalog().schema.sample();
    if (options.group_by && (reading_.size() > 0 || !schema.attributes().empty()))
      groups_ = &grouping_column(schema, *options.group_by);
    if (more.offset)
      options_ = {.exact = true,
                  .threads = options.threads,
                  .progress = options.progress,
                  .where = options.where};
    hits_.offsets.push_back(0);
  }

  Hits nearest(std::size_t k) {
    const auto offset = static_cast<std::size_t>(more_.offset.value_or(0));
    const std::size_t listed = more_.mmr ? variety_pool(offset + k) : offset + k;
    const std::size_t wanted = std::clamp<std::size_t>(reading_.size(), 1, listed);
    const bool has_words = !more_.text.empty();
    const std::size_t depth = has_words && queries_ ? std::max(wanted, kFusedRanks) : wanted;
    return for_each_filter([&](RowFilter& filter, VectorSearch& vectors, std::size_t first,
                               std::size_t count) {
      Result near;
      if (queries_)
        near = vectors.nearest(queries_->slice(first, count), depth, has_words ? nullptr : groups_);
      for (std::size_t query = first; query < first + count; ++query) {
        Ranking ranking = ranking_of(near, query - first);
        hits_.error_bound.push_back(queries_ ? near.error_bound[query - first] : 0);
        if (has_words)
          ranking = with_words(std::move(ranking), query, depth, wanted, filter, vectors);
        ranking.resize(std::min(ranking.size(), wanted));
        if (more_.mmr) ranking = varied(ranking, offset + k);
        ranking = page_of(std::move(ranking), query, offset, k);
        if (has_words && queries_) measure(ranking, query);
        append(ranking);
      }
    });
  }

  Hits within(double radius) {
    return for_each_filter(
        [&](RowFilter&, VectorSearch& vectors, std::size_t first, std::size_t count) {
          const RangeResult near = vectors.within(queries_->slice(first, count), radius);
          for (std::size_t query = 0; query < count; ++query) {
            const std::size_t start = near.offsets[query];
            const std::size_t size = near.offsets[query + 1] - start;
            append(ranking_of(std::span(near.ids).subspan(start, size),
                              std::span(near.distances).subspan(start, size)));
            hits_.error_bound.push_back(
                options_.exact ? 0 : static_cast<float>(options_.max_error.value_or(kInfinity)));
          }
        });
  }

 private:
  /// Calls `answer` for each run of queries that share a filter.
  template <class Answer>
  Hits for_each_filter(Answer answer) {
    job_.begin(stage::kSearching, count_);
    const std::size_t step = more_.conditions.empty() ? std::max<std::size_t>(count_, 1) : 1;
    for (std::size_t first = 0; first == 0 || first < count_; first += step) {
      RowFilter filter(reader_, condition_of(first), allowed_.get());
      VectorSearch vectors(reader_, filter, options_, job_, hits_.stats);
      answer(filter, vectors, first, std::min(step, count_));
    }
    static_cast<Table&>(hits_) = reader_.table(ids_, more_.rows);
    if (count_ != 1) job_.finish();
    return std::move(hits_);
  }

  [[nodiscard]] Condition condition_of(std::size_t query) const {
    if (more_.conditions.empty()) return options_.where;
    return Restriction{nullptr, options_.where}.narrowed(more_.conditions[query]).where;
  }
  [[nodiscard]] const std::string& text_of(std::size_t query) const {
    return more_.text[more_.text.size() > 1 ? query : 0];
  }

  /// The ranking by keywords, fused with `near` where there are vectors, and grouped.
  Ranking with_words(Ranking near, std::size_t query, std::size_t depth, std::size_t wanted,
                     RowFilter& filter, VectorSearch& vectors) {
    PostingLists lists;
    for (const std::string& word : reading_.words().of_query(text_of(query))) {
      lists.push_back(reading_.session.postings.list_of(word, reading_.database(), reading_.words(),
                                                        reading_.head(), reading_.is_committed()));
      job_.count();
    }
    for (;;) {
      Ranking ranking;
      for (const auto [score, id] :
           best_texts(lists, reading_.head(), depth, [&](Id row) { return filter.passes(row); }))
        ranking.push_back({id, kUnknown, score});
      const bool is_all = std::max(near.size(), ranking.size()) < depth || depth >= reading_.size();
      if (queries_) ranking = fused(near, ranking);
      if (groups_ != nullptr) drop_repeats(ranking);
      if (is_all || ranking.size() >= wanted) return ranking;
      depth = std::min(4 * depth, reading_.size());
      if (queries_)
        near = ranking_of(vectors.nearest(queries_->slice(query, 1), depth, nullptr), 0);
    }
  }

  /// Keeps the first of each group, or without groups, of each row.
  void drop_repeats(Ranking& ranking) {
    const std::vector<Id> ids = ids_in(ranking);
    const Column values =
        groups_ != nullptr ? reader_.values(*groups_, ids) : Column{.name = {}, .integers = ids};
    std::set<Group> seen;
    std::size_t kept = 0;
    for (std::size_t at = 0; at < ranking.size(); ++at) {
      if (seen.insert(group_of(values, at)).second) ranking[kept++] = ranking[at];
    }
    ranking.resize(kept);
  }

  Ranking varied(std::span<const Candidate> ranking, std::size_t count) {
    const auto metric =
        more_.text.empty() ? std::optional(reading_.catalog().shape.metric()) : std::nullopt;
    return diversified(ranking, reader_.vectors(ids_in(ranking)), metric, *more_.mmr, count,
                       job_.uncounted());
  }

  [[nodiscard]] std::uint64_t fingerprint(std::size_t query) const {
    std::vector<float> values(queries_->dim);
    queries_->copy_row(query, values.data());
    std::uint64_t hash = 0;
    for (const std::uint64_t part :
         {reading_.head().epoch, static_cast<std::uint64_t>(reading_.head().revision),
          hash_text({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(float)}),
          more_.text.empty() ? 0 : hash_text(text_of(query)),
          Restriction{allowed_.get(), condition_of(query)}.hash() + (allowed_ ? 1 : 0),
          groups_ != nullptr ? hash_text(groups_->name()) : 0,
          std::bit_cast<std::uint64_t>(more_.mmr.value_or(-1))})
      hash = mix(hash + 1) ^ part;
    return mix(hash);
  }

  Ranking page_of(Ranking ranking, std::size_t query, std::size_t offset, std::size_t k) {
    FirstPages& first_pages = reading_.session.first_pages;
    const bool may_differ = queries_ && reading_.is_committed();
    if (may_differ && offset > 0) {
      const Ranking first = first_pages.recall(fingerprint(query));
      ranking.insert(ranking.begin(), first.begin(), first.end());
      if (!first.empty()) drop_repeats(ranking);
    }
    ranking.resize(std::min(ranking.size(), offset + k));
    ranking.erase(ranking.begin(),
                  ranking.begin() + static_cast<std::ptrdiff_t>(std::min(offset, ranking.size())));
    if (may_differ && offset == 0)
      first_pages.remember(fingerprint(query), options_.exact ? Ranking() : ranking);
    return ranking;
  }

  /// Gives their distances to the rows that only the keywords have found.
  void measure(Ranking& ranking, std::size_t query) {
    std::vector<Id> ids;
    for (const Candidate& hit : ranking) {
      if (std::isnan(hit.distance)) ids.push_back(hit.id);
    }
    if (ids.empty()) return;
    const Space space = plain_space(reading_.catalog().shape);
    const std::vector<float> values = reader_.vectors(ids);
    const VectorStore found =
        VectorStore::of(space, RowSource::of({values.data(), ids.size(), space.dim}));
    EmbeddedVector from = embedded_query(space, *queries_, query);
    Node node = 0;
    for (Candidate& hit : ranking) {
      if (std::isnan(hit.distance))
        hit.distance = static_cast<float>(found.metric_distance(from, node++, 0));
    }
  }

  void append(const Ranking& ranking) {
    for (const Candidate& hit : ranking) {
      ids_.push_back(hit.id);
      hits_.distances.push_back(hit.distance);
      hits_.scores.push_back(hit.score);
    }
    hits_.offsets.push_back(ids_.size());
  }

  const std::size_t count_;
  const std::optional<VectorsView> queries_;
  const StoreSearch& more_;
  SearchOptions options_;
  Reporter reporter_;
  const Job job_;
  const Reading reading_;
  RowReader reader_;
  const std::unique_ptr<AllowedIds> allowed_;
  const Attribute* groups_ = nullptr;
  std::vector<Id> ids_;
  Hits hits_;
};

}  // namespace

Hits search(Session& session, const std::optional<VectorsView>& queries,
            const SearchOptions& options, const StoreSearch& more) {
  return Search(session, queries, options, more).nearest(checked_k(options));
}

Hits within(Session& session, const VectorsView& queries, double radius,
            const SearchOptions& options, const StoreSearch& more) {
  check_radius(radius, session.shares.shape.metric(), options);
  if (!more.text.empty() || more.offset || more.mmr)
    throw InvalidArgument("a search by radius takes no text, offset or mmr");
  return Search(session, queries, options, more).within(radius);
}

}  // namespace deltaemg::store
