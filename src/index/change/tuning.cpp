#include "index/change/tuning.hpp"

#include <algorithm>
#include <utility>

#include "base/platform.hpp"

#include "base/random.hpp"

namespace deltaemg {
namespace {

/// An Enrolment holds a copy of each batch that it changes, and searches wait while those are
/// written.
constexpr std::size_t kMostEnrolled = 1024;

/// Takes some of a user's queries, which are in random order, to shape the index. They must not
/// calibrate too, since they would find the index easier than fresh queries do.
std::span<const float> take_shaping_queries(const Space& space, std::span<const float>& queries) {
  // These are enough to find the leading axes, and leave most for the calibration's margin.
  constexpr std::size_t kFewest = 2 * ClusterSpace::kAxes;
  constexpr std::size_t kMost = 8 * ClusterSpace::kAxes;
  const std::size_t count = std::min(queries.size() / space.dim / 5, kMost);
  // Under l2 and cosine they only choose where walks start, which is not worth a promise.
  const bool can_spare = space.by_product() || queries.size() / space.dim >= kAmpleCalibration;
  if (count < kFewest || !can_spare) return {};
  return std::exchange(queries, queries.subspan(count * space.dim)).first(count * space.dim);
}

/// Stored rows as queries, but none of those that calibrate.
std::vector<SampleQuery> other_rows(const Graph& graph, std::span<const Node> calibrating) {
  std::vector<Node> nodes = Random(graph.settings().seed, Stream::entries)
                                .sample(graph.adjacency().live_nodes(), StartTrial::kQueries);
  std::erase_if(nodes, [&](Node node) { return contains(calibrating, node); });
  return stored_queries(nodes);
}

}  // namespace

void enrol(const Graph& graph, const Clusters& clusters, std::span<const Node> nodes,
           const std::function<void(Enrolment&)>& apply, const Job& job) {
  for (std::size_t first = 0; first < nodes.size(); first += kMostEnrolled) {
    const auto group = nodes.subspan(first, std::min(kMostEnrolled, nodes.size() - first));
    std::vector<Node> some(group.begin(), group.end());
    std::erase_if(some,
                  [&](Node node) { return !graph.live().test(node) || clusters.covers(node); });
    Enrolment enrolment(clusters, graph.vectors(), graph.quantizer(), graph.size(), some, job);
    apply(enrolment);
  }
}

Tuning::Tuning(const Contents& contents, CalibrationSample sample, const Spill& spill,
               const Job& job)
    : graph_(contents.graph), changes_before_(contents.changes), live_before_(graph_.live_count()) {
  const auto join = [this](std::span<const Node> nodes, const Job& part) {
    enrol(
        graph_, clusters_, nodes, [&](Enrolment& more) { more.apply(clusters_); }, part);
  };
  const auto uncovered = [this] {
    return clusterer_ ? clusters_.uncovered(graph_.live(), graph_.size()) : std::vector<Node>();
  };
  // Every answer from a certified graph carries a proven bound, which the clusters cannot give.
  if (!graph_.certificate().holds() && Clusterer::serves(live_before_, graph_.has_edges())) {
    const std::span<const float> shaping =
        take_shaping_queries(graph_.space(), sample.user_queries);
    if (graph_.has_edges()) {
      start_queries_ = shaping.empty() ? other_rows(graph_, sample.nodes)
                                       : given_queries(graph_.space(), shaping);
    }
    // Only under ip do queries shape the clusters, so those of an unchanged index serve.
    if (!sample.user_queries.empty() && !graph_.space().by_product() && contents.changes == 0 &&
        !contents.clusters.empty()) {
      clusters_ = contents.clusters.share();
    } else {
      clusterer_.emplace(Clusterer::Source{graph_.vectors(), graph_.quantizer(), graph_.size(),
                                           graph_.settings().seed, graph_.adjacency().live_nodes(),
                                           sample.nodes, shaping, spill},
                         clusters_, steps_, job.uncounted());
    }
  }
  steps_.add(
      0.25,
      [this, uncovered] {
        release_free_memory();
        return (latecomers_ = uncovered()).size();
      },
      kMostEnrolled,
      [this, join](std::size_t begin, std::size_t end, const Job& part) {
        join(std::span(latecomers_).subspan(begin, end - begin), part);
      });
  const Corpus corpus{graph_, contents.ids, clusters_, nullptr};
  steps_.add(
      0.29, [this] { return start_queries_.size(); }, kFewestTried,
      [this, corpus](std::size_t begin, std::size_t end, const Job& part) {
        start_trial_.run(corpus,
                         still_there(graph_, std::span(start_queries_).subspan(begin, end - begin)),
                         part);
        if (end == start_queries_.size()) clusters_.start_walks = start_trial_.prefers_clusters();
      });
  calibrator_.emplace(corpus, sample, job.memory(), steps_,
                      [join, uncovered](const Job& part) { join(uncovered(), part); });
}

bool Tuning::advance(double until, const Job& job) {
  if (!steps_.advance(until, job)) return false;
  calibration_ = calibrator_->result();
  return true;
}

void Tuning::forget(Node node) noexcept {
  if (clusterer_) clusterer_->forget(node);
}

void Tuning::apply(Contents& contents) noexcept {
  std::swap(contents.clusters, clusters_);
  std::swap(contents.calibration, calibration_);
  contents.calibrated_nodes = live_before_;
  contents.changes -= changes_before_;
}

}  // namespace deltaemg
