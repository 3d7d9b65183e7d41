#include "jobs/refinement.hpp"

#include <algorithm>
#include <numeric>

#include "accuracy/truth.hpp"
#include "base/mutex.hpp"
#include "clusters/neighbor_finder.hpp"
#include "graph/visited_set.hpp"
#include "vectors/sort_neighbors.hpp"

namespace deltaemg::jobs {
namespace {

/// A node lists so many neighbours, whatever k is.
constexpr std::size_t kListed = 18;
/// The finder makes from the first to the second share of a build's comparisons, as far as it takes
/// to come within so many times the allowed loss. Searches make up the rest for less.
constexpr double kLeastEffort = 0.1;
constexpr double kMostEffort = 2.4;
constexpr double kEffortStep = 1.3;
constexpr double kLeftToSearches = 4;
constexpr std::size_t kPilotRows = 384;
/// The codes may put a neighbour so many ranks too far out.
constexpr std::size_t kSpareInBeam = 2;
constexpr std::size_t kRefinedAtOnce = 256;

double choose_effort(const NeighborFinder& finder, std::span<const Node> places,
                     const Refinement::Pilot& pilot, const Job& job) {
  const std::size_t k = pilot.neighbors.size() / pilot.rows.size();
  const std::size_t ranks = std::min(k, kListed);
  std::vector<Node> nodes;
  for (const Node row : pilot.rows.first(std::min(kPilotRows, pilot.rows.size())))
    nodes.push_back(places[row]);
  double effort = kLeastEffort;
  for (; effort * kEffortStep < kMostEffort; effort *= kEffortStep) {
    const auto found = finder.find(nodes, 2 * kListed, job, effort);
    double missed = 0;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      for (const Node row : pilot.neighbors.subspan(i * k, ranks))
        missed += places[row] == nodes[i] || contains(found[i], places[row]) ? 0 : 1;
    }
    if (missed <= kLeftToSearches * pilot.allowed * static_cast<double>(ranks * nodes.size()))
      break;
  }
  return effort;
}

}  // namespace

/// The nearest nodes so far, each of which is expanded once.
class Refinement::Search {
 public:
  /// Measures the nodes that are new, and keeps the nearest.
  void offer(std::span<const Node> nodes) {
    const std::span<const Node> fresh = visited_.insert(nodes, graph_->adjacency());
    squares_.resize(std::max(squares_.size(), fresh.size()));
    graph_->points().measure(query, fresh, squares_.data());
    stats.exact_distances += fresh.size();
    for (std::size_t i = 0; i < fresh.size(); ++i) {
      const Neighbor near{squares_[i], fresh[i]};
      if (found.size() == beam_ && !(near < found.back())) continue;
      if (found.size() < beam_) found.emplace_back();
      std::size_t at = found.size() - 1;
      for (; at > 0 && near < found[at - 1]; --at) {
        found[at] = found[at - 1];
        is_expanded_[at] = is_expanded_[at - 1];
      }
      found[at] = near;
      is_expanded_[at] = 0;
      next_ = std::min(next_, at);
    }
  }

  /// `query` must be prepared.
  void start(const Graph& graph, std::size_t beam) {
    graph_ = &graph;
    beam_ = beam;
    next_ = 0;
    found.clear();
    is_expanded_.resize(beam);
    visited_.reset(graph.size());
  }

  void run(const Refinement& refinement, Node node, std::size_t beam) {
    const std::size_t width = 2 * kListed;
    const auto links_of = [&](Node of) {
      return refinement.links_.span().subspan(of * width, width);
    };
    start(refinement.stored_.graph(), beam);
    offer({&node, 1});
    while (next_ < found.size()) {
      // A few at once, so that their codes arrive together.
      targets_.clear();
      for (; next_ < found.size() && targets_.size() < 4 * width; ++next_) {
        if (std::exchange(is_expanded_[next_], 1) != 0) continue;
        const std::span<const Node> links = links_of(found[next_].node);
        targets_.insert(targets_.end(), links.begin(), links.end());
        ++stats.expanded;
      }
      offer(targets_);
    }
  }

  PreparedQuery query;
  std::vector<Neighbor> found;  ///< In order.
  Stats stats;

 private:
  const Graph* graph_ = nullptr;
  std::size_t beam_ = 0;
  std::size_t next_ = 0;  ///< All before it are expanded.
  std::vector<std::uint8_t> is_expanded_;
  std::vector<Node> targets_;
  std::vector<float> squares_;
  VisitedSet visited_;
};

std::size_t Refinement::bytes_per_row(const Space& space) {
  // The finder's codes and its nearest clusters; the lists, their reverses and the links.
  return space.rotated_dim() * 5 / 4 + 200 + kListed * (2 * sizeof(Neighbor) + 2 * sizeof(Node));
}

Refinement::Refinement(StoredRows& stored, std::size_t k, const Pilot& pilot, const Job& job)
    : stored_(stored), k_(k) {
  const Graph& graph = stored.graph();
  const std::size_t size = graph.size();
  Buffer<Neighbor> lists(size * kListed);
  {
    job.begin(stage::kGrouping, size * 3 / 2);
    NeighborFinder finder(graph.vectors(), graph.quantizer().rotation(), size,
                          graph.settings().seed, job.within(kUnlimited, kUnlimited));
    const std::vector<Node> order = finder.order(job);
    stored.renumber(order, job);
    finder.prepare(order, job);
    const double effort = choose_effort(finder, invert(order, size), pilot, job.uncounted());

    job.begin(stage::kFinding, size);
    const std::vector<Node> nodes = first_nodes(size);
    const std::size_t grain =
        job.memory() == kUnlimited ? NeighborFinder::kNodesAtOnce : NeighborFinder::kFewestAtOnce;
    job.for_ranges(size, grain, [&](std::size_t begin, std::size_t end) {
      const auto found =
          finder.find(std::span(nodes).subspan(begin, end - begin), kListed, Job(1), effort);
      thread_local Search search;
      for (auto node = static_cast<Node>(begin); node < end; ++node) {
        graph.points().prepare_node_from_code(node, search.query);
        search.start(graph, kListed);
        search.offer(found[node - begin]);
        keep(lists.span(), node, search.found);
      }
    });
  }
  link(lists.span(), job);
}

std::size_t Refinement::narrowest_beam() const { return k_ + kSpareInBeam; }

void Refinement::keep(std::span<Neighbor> lists, Node node, std::span<const Neighbor> found) const {
  const std::span<Neighbor> own = lists.subspan(node * kListed, kListed);
  std::size_t count = 0;
  for (const Neighbor& near : found) {
    if (near.node != node && count < kListed) own[count++] = near;
  }
  std::ranges::fill(own.subspan(count), Neighbor{kInfinity, node});
}

void Refinement::link(std::span<const Neighbor> lists, const Job& job) {
  const std::size_t size = stored_.graph().size();
  std::vector<std::size_t> starts(size + 1);
  for (const Neighbor& near : lists) ++starts[near.node];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Buffer<Neighbor> reverses(lists.size());
  for (Node node = 0; node < size; ++node) {
    if (node % 65'536 == 0) job.count();
    for (const Neighbor& near : lists.subspan(node * kListed, kListed))
      reverses[--starts[near.node]] = {near.square, node};
  }
  links_.reserve(2 * lists.size());
  job.uncounted().for_each(size, 4096, [&](std::size_t node) {
    const std::span<Node> links = links_.span().subspan(2 * node * kListed, 2 * kListed);
    std::ranges::transform(lists.subspan(node * kListed, kListed), links.begin(), &Neighbor::node);
    const std::span<Neighbor> others =
        reverses.span().subspan(starts[node], starts[node + 1] - starts[node]);
    if (others.size() > kListed) sort_neighbors(others);
    std::size_t count = kListed;
    for (std::size_t i = 0; i < others.size() && count < links.size(); ++i) {
      if (!contains(links.first(kListed), others[i].node)) links[count++] = others[i].node;
    }
    std::ranges::fill(links.subspan(count), static_cast<Node>(node));
  });
}

void Refinement::improve(const Job& job) {
  const Graph& graph = stored_.graph();
  job.begin(stage::kFinding, graph.size());
  Buffer<Neighbor> lists(graph.size() * kListed);
  job.for_each(graph.size(), kRefinedAtOnce, [&](std::size_t i) {
    thread_local Search search;
    const auto node = static_cast<Node>(i);
    graph.points().prepare_node_from_code(node, search.query);
    search.run(*this, node, kListed + 1);
    keep(lists.span(), node, search.found);
  });
  link(lists.span(), job);
}

Stats Refinement::answer(std::span<const Node> nodes, std::size_t beam,
                         const StoredRows::Take& take, const Job& job) const {
  const Corpus corpus = stored_.corpus();
  const Points& points = corpus.graph.points();
  const Wanted wanted{.k = k_};
  Stats total;
  Mutex mutex;
  job.for_ranges(nodes.size(), kRefinedAtOnce, [&](std::size_t begin, std::size_t end) {
    thread_local Search search;
    Ranker ranker;
    ranker.reset(corpus, wanted, nullptr);
    search.stats = {};
    std::vector<Neighbor> shortlist;
    for (const Node node : nodes.subspan(begin, end - begin)) {
      SampleQuery::stored(node).prepare(points, search.query);
      search.run(*this, node, beam);
      make_shortlist(points, search.query, wanted,
                     {search.found, search.found.size(), search.found.back().square}, shortlist);
      ranker.prefetch(shortlist);
      take(stored_.row_of(node), ranker.rank(search.query, shortlist, search.stats));
    }
    const MutexLock guard(mutex);
    total += search.stats;
  });
  return total;
}

}  // namespace deltaemg::jobs
