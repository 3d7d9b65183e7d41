// knn_graph and join.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "index/budget.hpp"
#include "jobs/copies.hpp"
#include "jobs/product.hpp"
#include "jobs/refinement.hpp"
#include "jobs/target.hpp"

namespace deltaemg {
namespace jobs {
namespace {

/// With fewer queries, finding the table's copies takes longer than comparing them all.
constexpr std::size_t kFewestToMergeCopies = 1024;
/// Under ip, so many queries shape the clusters.
constexpr std::size_t kShapingQueries = 256;
/// Each beam that is tried is wider by this factor.
constexpr double kBeamStep = 1.05;
/// Where a beam so many times k is not enough, improving all lists first is cheaper.
constexpr double kBeamWorthImproving = 3;
constexpr double kUsualBeam = 18;
constexpr std::size_t kMostImprovements = 2;
/// A node in the beam costs about as much as so many entries of the exact product.
constexpr double kProductsPerBeam = 500;

/// Distances that differ only beyond float's precision look like ties, so they go by row too.
std::pair<double, Id> shown(const Hit& hit) {
  const auto rounded = static_cast<float>(hit.distance);
  return {std::isnormal(rounded) ? rounded : hit.distance, hit.id};
}

/// The k nearest rows of the table, for each row of `left`. In a graph the two are one, and each
/// node is a query for all of its rows.
class NearestJob {
 public:
  NearestJob(const Input& left, const Input& table, std::size_t k, const JobOptions& options,
             const Job& job)
      : left_(left),
        table_(table),
        options_(options),
        target_(Target::of(options, false)),
        is_graph_(&left == &table),
        k_(k),
        job_(within_budget(job, options, table.rows.rows + (is_graph_ ? 0 : left.rows.rows / 2),
                           table.rows.dim, answer_bytes())),
        space_(product_space(options.metric, table.rows, table.found, left.found)),
        copies_(is_graph_ || left.rows.rows >= kFewestToMergeCopies ? Copies(table.rows, job_)
                                                                    : Copies(table.rows)),
        queries_(is_graph_ ? copies_.nodes() : left.rows),
        wanted_(std::min(k + (is_graph_ ? 1 : 0), copies_.nodes().rows)) {}

  JobResult run() {
    require_memory(answer_bytes(), "the answer", "ask for a smaller k");
    result_.k = k_;
    result_.ids.assign(left_.rows.rows * k_, kNoId);
    result_.distances.assign(result_.ids.size(), kInfinity);
    const bool approximates =
        target_.allowed > 0 && pays(0, target_.sample_size(), job_) && approximate();
    if (!approximates) {
      job_.begin(stage::kComparing, queries_.rows);
      compare(first_nodes(queries_.rows));
      static_cast<JobReport&>(result_) = {};
    }
    result_.error_bound.assign(left_.rows.rows, approximates ? kInfinity : 0);
    job_.finish();
    return std::move(result_);
  }

 private:
  [[nodiscard]] std::size_t answer_bytes() const {
    return left_.rows.rows * (k_ * (sizeof(Id) + sizeof(float)) + sizeof(float));
  }
  [[nodiscard]] bool pays(double share, std::optional<std::size_t> sampled, const Job& job) const {
    const std::size_t size = copies_.nodes().rows;
    return wanted_ < size / 16 &&
           scans_pay(space_, static_cast<double>(queries_.rows), size, share, sampled, job);
  }
  [[nodiscard]] Node query_of(std::size_t row) const {
    return is_graph_ ? copies_.node_of(row) : static_cast<Node>(row);
  }

  /// Writes the answer of each of the query's rows, from its nearest nodes.
  void put(std::size_t query, std::span<const Hit> nodes) {
    thread_local std::vector<Hit> rows;
    rows.clear();
    for (const auto& [distance, node] : nodes) {
      if (rows.size() > k_ && distance > rows.back().distance) break;
      for (std::size_t i = 0; i < std::min(copies_.count(node), k_ + 1); ++i)
        rows.push_back({distance, copies_.row(node, i)});
    }
    if (!std::ranges::is_sorted(rows, {}, shown)) std::ranges::sort(rows, {}, shown);
    for (std::size_t i = 0; i < (is_graph_ ? copies_.count(query) : 1); ++i) {
      const std::size_t own = is_graph_ ? copies_.row(query, i) : query;
      std::size_t at = own * k_;
      for (auto hit = rows.begin(); hit != rows.end() && at < (own + 1) * k_; ++hit) {
        if (is_graph_ && std::cmp_equal(hit->id, own)) continue;
        result_.ids[at] = hit->id;
        result_.distances[at++] = static_cast<float>(hit->distance);
      }
    }
  }

  /// The exact way, for those queries.
  void compare(std::span<const Node> queries) {
    exact_nearest(
        space_, queries_.select(queries), copies_.nodes(), wanted_,
        [&](std::size_t i, std::span<const Hit> hits) { put(queries[i], hits); }, job_);
    result_.stats.scanned += queries.size();
    result_.stats.exact_distances += queries.size() * copies_.nodes().rows;
  }

  void take_sample() {
    sample_ = draw(target_.sample_size(), left_.rows.rows, options_.seed);
    for (const Node row : sample_) sampled_queries_.push_back(query_of(row));
    std::ranges::sort(sampled_queries_);
    sampled_queries_.erase(std::unique(sampled_queries_.begin(), sampled_queries_.end()),
                           sampled_queries_.end());
    job_.begin(stage::kSampling, sampled_queries_.size());
    compare(sampled_queries_);
    for (const std::size_t row : sample_) {
      for (std::size_t at = row * k_; at < (row + 1) * k_; ++at) {
        true_nodes_.push_back(copies_.node_of(result_.ids[at]));
        true_distances_.push_back(result_.distances[at]);
      }
    }
  }

  /// The share of the i-th sampled row's neighbours that its answer lacks. A tie is a hit.
  [[nodiscard]] double missed(std::size_t i) const {
    const float* found = &result_.distances[sample_[i] * k_];
    std::size_t hits = 0;
    for (const float distance : std::span(true_distances_).subspan(i * k_, k_))
      hits += found[hits] <= distance ? 1 : 0;
    return static_cast<double>(k_ - hits) / static_cast<double>(k_);
  }

  [[nodiscard]] std::vector<double> losses() const {
    std::vector<double> all(sample_.size());
    for (std::size_t i = 0; i < all.size(); ++i) {
      all[i] = target_.max_error ? 0 : missed(i);
      for (std::size_t rank = 0; target_.max_error && rank < k_; ++rank) {
        if (result_.distances[sample_[i] * k_ + rank] >
            (1 + *target_.max_error) * true_distances_[i * k_ + rank])
          all[i] = 1;
      }
    }
    return all;
  }

  /// Whether the answer, by that way, keeps the promise on the sample.
  bool measure(Way way) {
    double sum = 0;
    for (std::size_t i = 0; i < sample_.size(); ++i) sum += missed(i);
    static_cast<JobReport&>(result_) = {1 - sum / static_cast<double>(sample_.size()), way};
    const std::vector<double> all = losses();
    return std::accumulate(all.begin(), all.end(), 0.0) <=
           target_.allowed * static_cast<double>(all.size());
  }

  bool approximate() {
    take_sample();
    const std::size_t size = copies_.nodes().rows;
    StoredRows stored(copies_.nodes(), table_.found, options_, job_);
    // Under ip, a row's neighbours are not near one another.
    const bool refines = is_graph_ && !space_.by_product() && k_ <= Refinement::kLargestK &&
                         StoredRows::fit(space_, size, Refinement::bytes_per_row(space_), job_);
    return (refines && refine(stored)) || scan(stored);
  }

  /// For each row of the table's source, the node that holds it.
  static std::vector<Node> places_in(const StoredRows& stored, std::span<const Node> rows) {
    std::vector<Node> places(stored.graph().size());
    for (Node node = 0; node < places.size(); ++node) places[stored.row_of(node)] = node;
    std::vector<Node> nodes(rows.size());
    std::ranges::transform(rows, nodes.begin(), [&](Node row) { return places[row]; });
    return nodes;
  }

  bool refine(StoredRows& stored) {
    const std::size_t size = stored.graph().size();
    std::vector<Node> rows(sample_.size());
    std::ranges::transform(sample_, rows.begin(), [&](Node row) { return query_of(row); });
    const double allowed = target_.allowed / static_cast<double>(target_.max_error ? k_ : 1);
    Refinement refinement(stored, wanted_, {rows, true_nodes_, allowed}, job_);
    const auto answer = [&](std::span<const Node> nodes, std::size_t beam, const Job& job) {
      Mutex mutex;
      std::vector<Node> stranded;
      const auto take = [&](std::size_t query, std::span<const Hit> hits) {
        if (hits.size() == wanted_) return put(query, hits);
        const MutexLock guard(mutex);
        stranded.push_back(static_cast<Node>(query));
      };
      result_.stats += refinement.answer(nodes, beam, take, job);
      compare(stranded);
    };
    const std::vector<Node> sampled = places_in(stored, sampled_queries_);
    const auto falls_short = [&](std::size_t beam) {
      answer(sampled, beam, job_.uncounted());
      return !shows_within(losses(), target_.allowed);
    };
    const auto full = static_cast<double>(wanted_);
    for (std::size_t improvements = 0;; ++improvements) {
      const bool is_last = improvements == kMostImprovements;
      const double widest =
          std::max(kBeamWorthImproving * std::max(full, kUsualBeam),
                   is_last ? std::min(static_cast<double>(size) / kProductsPerBeam, 1024.0) : 0);
      std::vector<std::size_t> beams;
      for (double width = full / 4 + 1; width <= widest; width = width * kBeamStep + 1)
        beams.push_back(static_cast<std::size_t>(width));
      if (const auto beam = std::ranges::partition_point(beams, falls_short); beam != beams.end()) {
        job_.begin(stage::kComparing, size);
        answer(first_nodes(size), *beam, job_);
        return measure(Way::refinement);
      }
      if (is_last) return false;
      refinement.improve(job_);
    }
  }

  /// Queries that shape the clusters would find them easier than the others do, so these are not
  /// the sample's.
  [[nodiscard]] std::vector<float> shaping_queries() const {
    std::vector<float> values;
    const std::size_t step = queries_.rows / kShapingQueries + 1;
    for (Node query = 0; space_.by_product() && query < queries_.rows; query += step) {
      if (std::ranges::binary_search(sampled_queries_, query)) continue;
      values.resize(values.size() + space_.dim);
      queries_.read(query, &values[values.size() - space_.dim]);
    }
    return values;
  }

  bool scan(StoredRows& stored) {
    const Job job = stored.cluster(shaping_queries(), job_);
    const std::vector<Node> nodes = places_in(stored, true_nodes_);
    std::vector<std::vector<ThresholdIndex>> needed(sample_.size());
    job.uncounted().for_each(sample_.size(), 32, [&](std::size_t i) {
      needed[i] =
          stored.thresholds_of(left_.rows, sample_[i], std::span(nodes).subspan(i * k_, k_));
    });
    const auto passes = [&](ThresholdIndex threshold, double allowed) {
      std::vector<double> all;
      for (const std::vector<ThresholdIndex>& own : needed) {
        const auto misses = std::ranges::count_if(own, [&](auto one) { return one > threshold; });
        const double share = static_cast<double>(misses) / static_cast<double>(k_);
        all.push_back(target_.max_error ? std::ceil(share) : share);
      }
      return shows_within(all, allowed);
    };
    const ScanDepth depth = fit_depth(target_.allowed, target_.max_error ? k_ : 1, passes);
    if (!pays(depth.share, std::nullopt, job_)) return false;

    std::vector<Node> order = is_graph_ ? stored.order() : stored.order_of(queries_, job);
    if (is_graph_)
      std::ranges::transform(order, order.begin(), [&](Node node) { return stored.row_of(node); });
    job.begin(stage::kComparing, order.size());
    result_.stats += stored.scan(
        queries_.select(order), {.k = wanted_}, depth,
        [&](std::size_t i, std::span<const Hit> hits) { put(order[i], hits); }, job);
    return measure(Way::clusters);
  }

  const Input& left_;
  const Input& table_;
  const JobOptions& options_;
  Target target_;
  bool is_graph_;
  std::size_t k_;
  Job job_;
  Space space_;
  Copies copies_;
  const RowSource& queries_;
  std::size_t wanted_;  ///< The nodes that a query needs.
  JobResult result_{};

  std::vector<Node> sample_;  ///< Rows of `left_`.
  std::vector<Node> sampled_queries_;
  // k for each of those rows.
  std::vector<Node> true_nodes_;
  std::vector<float> true_distances_;
};

std::size_t checked_k(std::int64_t k, const JobOptions& options) {
  validate(SearchOptions{.k = k});
  validate(options);
  return static_cast<std::size_t>(k);
}

}  // namespace
}  // namespace jobs

JobResult knn_graph(const JobInput& vectors, std::int64_t k, const JobOptions& options) {
  const std::size_t count = jobs::checked_k(k, options);
  Reporter reporter(options.progress);
  const Job job(options.threads, &reporter);
  const jobs::Input table(vectors, options, "vector", job);
  return jobs::NearestJob(table, table, count, options, job).run();
}

JobResult join(const JobInput& left, const JobInput& right, std::int64_t k,
               const JobOptions& options) {
  const std::size_t count = jobs::checked_k(k, options);
  Reporter reporter(options.progress);
  const Job job(options.threads, &reporter);
  const jobs::Input table(right, options, "right vector", job);
  const jobs::Input queries(left, options, "left vector", job);
  if (queries.rows.dim != table.rows.dim) {
    throw InvalidArgument("the left vectors have dimension " + std::to_string(queries.rows.dim) +
                          ", but the right ones have " + std::to_string(table.rows.dim));
  }
  return jobs::NearestJob(queries, table, count, options, job).run();
}

}  // namespace deltaemg
