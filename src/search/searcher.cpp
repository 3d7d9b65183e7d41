#include "search/searcher.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "search/cost_model.hpp"
#include "search/error_bound.hpp"
#include "vectors/survey.hpp"

namespace deltaemg {
namespace {

/// So many of a shortlist's vectors arrive while the next query starts.
constexpr std::size_t kQueuedVectors = 8;

float round_down(double value) {
  const auto rounded = static_cast<float>(value);
  return rounded > value ? std::nextafter(rounded, 0.0F) : rounded;
}

}  // namespace

void operator+=(Stats& total, const Stats& part) {
  total.exact_distances += part.exact_distances;
  total.estimated_distances += part.estimated_distances;
  total.expanded += part.expanded;
  total.scanned += part.scanned;
  total.partitioned += part.partitioned;
  total.reads += part.reads;
}

Stats Searcher::run(const SearchTask& task, std::span<const std::size_t> rows) {
  task_ = &task;
  rows_ = rows;
  stats_ = {};
  const std::uint64_t reads_before = RowFile::reads();
  to_clusters_.count = to_all_clusters_.count = to_scan_.count = 0;
  prefetch_queue_.clear();
  ranker_.reset(task.corpus, task.plan.wanted, task.eligible.selection);
  scheduler_.run(task.corpus.graph, rows.size(), *this);
  if (to_clusters_.count > 0) scan_clusters(to_clusters_, *task.plan.depth);
  if (to_all_clusters_.count > 0) scan_clusters(to_all_clusters_, {});
  if (to_scan_.count > 0) scan();
  stats_.reads = RowFile::reads() - reads_before;
  return stats_;
}

Observation* Searcher::observation(std::size_t row) const {
  return task_->observations != nullptr ? &task_->observations[row - task_->first_row] : nullptr;
}

void Searcher::note_features(std::size_t row, const PreparedQuery& query, float kth) {
  Observation* noted = observation(row);
  const Wanted& wanted = task_->plan.wanted;
  if (noted == nullptr) return;
  if (wanted.k > 0) {
    noted->features = ranker_.features(query, task_->profiled_rank);
  } else if (kth < kInfinity) {
    noted->features = features_of(
        query.to_centre(), wanted.reach(task_->corpus.graph.space(), query.norm), std::sqrt(kth));
  }
}

void Searcher::queue_prefetch(const void* start, std::size_t bytes) {
  const std::size_t step = task_->corpus.graph.quantizer().fetched_bytes();
  for (std::size_t at = 0; at < bytes; at += step) {
    prefetch_queue_.push_back(static_cast<const std::byte*>(start) + at);
  }
}

bool Searcher::start(Walk& walk, std::size_t place) {
  const std::size_t row = rows_[place];
  const Graph& graph = task_->corpus.graph;
  const Space& space = graph.space();
  const VectorsView& queries = task_->queries;
  if (Observation* wanted = observation(row)) *wanted = {wanted->fingerprint};
  PreparedQuery& query = walk.query();
  query.reserve(space);
  queries.copy_row(row, query.given.data());
  graph.points().prepare_query(
      checked_norm(query.given.data(), space.dim, space.metric, "query", row), query);
  if (!task_->plan.walk || !space.in_range(query.norm)) {
    (task_->plan.depth && space.in_range(query.norm) ? to_clusters_ : to_scan_)
        .push(row, query, {});
    return false;
  }
  WalkOptions options = *task_->plan.walk;
  options.stop.floor = task_->plan.wanted.squared_reach(space, query.norm);
  if (place + 1 < rows_.size() && std::cmp_equal(queries.column_stride, size_of(queries.element))) {
    queue_prefetch(queries.slice(rows_[place + 1], 1).data, space.dim * size_of(queries.element));
  }
  walk.start(graph, options, prefetch_queue_);
  prefetch_queue_.clear();
  return true;
}

bool Searcher::finish(Walk& walk, std::size_t place) {
  const std::size_t row = rows_[place];
  const Graph& graph = task_->corpus.graph;
  const Plan& plan = task_->plan;
  stats_ += walk.stats();
  if (Observation* wanted = observation(row))
    wanted->cost = static_cast<float>(walk.stats().expanded);
  const bool lacks_k = walk.kth() == kInfinity;
  if (plan.proves || lacks_k || (plan.hands_over && walk.gave_up())) {
    (plan.hands_to_clusters ? to_all_clusters_ : to_scan_).push(row, walk.query(), walk.found());
    return false;
  }
  if (plan.depth) {
    to_clusters_.push(row, walk.query(), walk.found());
    return false;
  }
  std::vector<Neighbor>& shortlist = shortlisted_.nodes;
  make_shortlist(graph.points(), walk.query(), plan.wanted,
                 {walk.found(), plan.walk->stop.k, walk.kth()}, shortlist);
  proven_floor_ = gives_error_bounds(graph) && plan.wanted.k > 0
                      ? prove_floor(graph, walk, task_->eligible, shortlist, stats_)
                      : 0;
  shortlisted_.row = row;
  shortlisted_kth_ = walk.kth();
  std::swap(shortlisted_.query, walk.query());
  ranker_.prefetch(shortlist);
  prefetch_queue_.clear();
  const std::size_t queued = std::min(shortlist.size(), VectorStore::kAhead + kQueuedVectors);
  for (std::size_t i = VectorStore::kAhead; i < queued; ++i) {
    queue_prefetch(graph.vectors().rows().hint(shortlist[i].node), graph.layout().vector_bytes);
  }
  return true;
}

void Searcher::answer() {
  const Graph& graph = task_->corpus.graph;
  auto& [row, query, shortlist] = shortlisted_;
  const std::span<const Hit> hits = ranker_.rank(query, shortlist, stats_);
  note_features(row, query, shortlisted_kth_);
  const float bound =
      gives_error_bounds(graph) && !hits.empty()
          ? error_bound(graph.space().from_metric(hits.back().distance, query.norm), proven_floor_)
          : kInfinity;
  task_->deliver(row, hits, bound);
}

void Searcher::deliver(std::size_t row, PreparedQuery& query, std::span<const Neighbor> shortlist,
                       float kth, float bound) {
  ranker_.prefetch(shortlist);
  const std::span<const Hit> hits = ranker_.rank(query, shortlist, stats_);
  note_features(row, query, kth);
  task_->deliver(row, hits, bound);
}

void Searcher::Queue::push(std::size_t row, PreparedQuery& query, std::span<const Neighbor> found) {
  if (count == queries.size()) queries.emplace_back();
  Pending& pending = queries[count++];
  pending.row = row;
  std::swap(pending.query, query);
  pending.nodes.assign(found.begin(), found.end());
}

void Searcher::scan_clusters(Queue& queue, ScanDepth depth) {
  const Corpus& corpus = task_->corpus;
  const Points& points = corpus.graph.points();
  const Plan& plan = task_->plan;
  const std::span<Pending> waiting = queue.waiting();
  cluster_scans_.resize(std::max(cluster_scans_.size(), waiting.size()));
  const CostModel costs(corpus, task_->eligible);
  depth.has_bounds = !(task_->queries.rows == 1 && costs.spares_member_codes());
  for (std::size_t i = 0; i < waiting.size(); ++i) {
    auto& [row, query, found] = waiting[i];
    query.by_vectors = found.empty() && (depth.by_vectors || costs.prefers_vectors());
    cluster_scans_[i].reset(points, query, plan.rank,
                            plan.wanted.squared_reach(points.space(), query.norm), found);
  }
  ClusterScan::run(corpus, task_->eligible, depth, std::span(cluster_scans_).first(waiting.size()));

  for (std::size_t i = 0; i < waiting.size(); ++i) {
    auto& [row, query, shortlist] = waiting[i];
    const ClusterScan& scan = cluster_scans_[i];
    stats_ += scan.stats();
    stats_.exact_distances += corpus.clusters.size();  // To the centroids.
    if (Observation* wanted = observation(row)) {
      wanted->cost += static_cast<float>(costs.cluster_scan(scan.stats()));
      wanted->partitioned = true;
    }
    if (scan.gave_up() || scan.kth() == kInfinity) {
      query.by_vectors = false;
      // Under a filter, the nearest clusters may hold too few nodes.
      (!scan.gave_up() && depth.share < 1 ? to_all_clusters_ : to_scan_)
          .push(row, query, scan.found());
      continue;
    }
    make_shortlist(points, query, plan.wanted,
                   {scan.found(), plan.rank + ClusterScan::kSpareRanks, scan.kth()}, shortlist);
    deliver(row, query, shortlist, plan.wanted.k > 0 ? 0 : scan.square_at_rank(), kInfinity);
  }
}

void Searcher::scan() {
  const Corpus& corpus = task_->corpus;
  const Plan& plan = task_->plan;
  const std::span<Pending> waiting = to_scan_.waiting();
  scans_.resize(std::max(scans_.size(), waiting.size()));
  const std::size_t k = std::min(plan.wanted.k, task_->eligible.count + 1);
  for (std::size_t i = 0; i < waiting.size(); ++i) {
    auto& [row, query, found] = waiting[i];
    scans_[i].reset(corpus.graph.points(), query, k,
                    plan.wanted.reach(corpus.graph.space(), query.norm), plan.epsilon);
    scans_[i].seed(found);
  }
  // Without the projection every node is measured, so no error is left.
  const bool projected =
      run_scans(corpus, task_->eligible, std::span(scans_).first(waiting.size()));

  for (std::size_t i = 0; i < waiting.size(); ++i) {
    if (Observation* wanted = observation(waiting[i].row)) {
      wanted->cost += static_cast<float>(CostModel(corpus, task_->eligible).scan());
      wanted->is_deep = wanted->scanned = true;
    }
    stats_.exact_distances += scans_[i].measured();
    ++stats_.scanned;
    deliver(waiting[i].row, waiting[i].query, scans_[i].shortlist(), kInfinity,
            projected ? round_down(plan.epsilon) : 0);
  }
}

}  // namespace deltaemg
