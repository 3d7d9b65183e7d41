#include "jobs/refinement.hpp"

#include <algorithm>
#include <array>
#include <cassert>
#include <numeric>

#include "accuracy/truth.hpp"
#include "base/mutex.hpp"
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
constexpr double kLeftToSearches = 3.5;
constexpr std::size_t kPilotRows = 384;
/// The codes may put a neighbour so many ranks too far out.
constexpr std::size_t kSpareInBeam = 2;
constexpr std::size_t kRefinedAtOnce = 256;
constexpr std::size_t kExpandedAtOnce = 8;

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

/// The members of some clusters, as bits.
class Refinement::Members {
 public:
  void reset(std::size_t nodes) {
    for (const auto& [first, end] : words_set_) std::fill(&words_[first], &words_[end], 0);
    words_set_.clear();
    words_.resize(std::max(words_.size(), nodes / 64 + 2));
  }

  void add(std::span<const Node> consecutive) {
    if (consecutive.empty()) return;
    constexpr std::uint64_t kAll = ~std::uint64_t{0};
    const std::size_t first = consecutive.front();
    const std::size_t last = first + consecutive.size() - 1;
    assert(last == consecutive.back());
    words_set_.emplace_back(first / 64, last / 64 + 1);
    std::uint64_t bits = kAll << first % 64;
    for (std::size_t word = first / 64; word < last / 64; ++word)
      words_[word] |= std::exchange(bits, kAll);
    words_[last / 64] |= bits & kAll >> (63 - last % 64);
  }

  /// Copies the nodes that are not among them, without a branch, and returns the end of those.
  Node* copy_others(std::span<const Node> nodes, Node* out) const {
    for (const Node node : nodes) {
      *out = node;
      out += ~words_[node / 64] >> node % 64 & 1;
    }
    return out;
  }

 private:
  std::vector<std::uint64_t> words_;
  std::vector<std::pair<std::size_t, std::size_t>> words_set_;
};

/// The nearest nodes so far. Each of the first few is expanded once.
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
      if (found.size() == room_ && !(near < found.back())) continue;
      if (found.size() < room_) found.emplace_back();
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
  void start(const Graph& graph, std::size_t room) {
    graph_ = &graph;
    room_ = room;
    next_ = 0;
    found.clear();
    is_expanded_.resize(room);
    visited_.reset(graph.size());
  }

  void run(const Refinement& refinement, Node node, std::size_t beam, std::size_t kept) {
    constexpr std::size_t kWidth = 2 * kListed;
    const auto links_of = [&](Node of) {
      return refinement.links_.span().subspan(of * kWidth, kWidth);
    };
    const Graph& graph = refinement.stored_.graph();
    start(graph, std::max(beam, kept));
    offer({&node, 1});
    is_expanded_[0] = 1;
    offer(links_of(node));
    compared_.reset(graph.size());
    if (const auto& finder = refinement.finder_) {
      const NeighborFinder::Probes clusters = finder->clusters_for(node);
      for (const std::uint32_t cluster : std::span(clusters).first(refinement.probed_[node]))
        compared_.add(finder->members(cluster));
    }
    const auto goes_on = [&] { return next_ < (found.size() < room_ ? found.size() : beam); };
    while (goes_on()) {
      // A few at once, so that their links arrive together, and then their codes.
      std::array<Node, kExpandedAtOnce> chosen;
      std::size_t count = 0;
      for (; goes_on() && count < chosen.size(); ++next_) {
        if (std::exchange(is_expanded_[next_], 1) != 0) continue;
        chosen[count++] = found[next_].node;
        prefetch(links_of(found[next_].node).data(), kWidth * sizeof(Node));
      }
      std::array<Node, kExpandedAtOnce * kWidth> targets;
      Node* end = targets.data();
      for (const Node one : std::span(chosen).first(count))
        end = compared_.copy_others(links_of(one), end);
      stats.expanded += count;
      offer({targets.data(), end});
    }
  }

  PreparedQuery query;
  std::vector<Neighbor> found;  ///< In order.
  Stats stats;

 private:
  const Graph* graph_ = nullptr;
  std::size_t room_ = 0;
  std::size_t next_ = 0;  ///< All before it are expanded.
  std::vector<std::uint8_t> is_expanded_;
  std::vector<float> squares_;
  VisitedSet visited_;
  Members compared_;
};

std::size_t Refinement::bytes_per_row(const Space& space) {
  // The finder's codes and its nearest clusters; the lists, their reverses and the links.
  return space.rotated_dim() * 5 / 4 + 200 + kListed * (2 * sizeof(Neighbor) + 2 * sizeof(Node));
}

Refinement::Refinement(StoredRows& stored, std::size_t k, const Pilot& pilot, const Job& job)
    : stored_(stored), k_(k), probed_(stored.graph().size()) {
  const Graph& graph = stored.graph();
  const std::size_t size = graph.size();
  Buffer<Neighbor> lists(size * kListed);
  job.begin(stage::kGrouping, size * 3 / 2);
  NeighborFinder& finder =
      finder_.emplace(graph.vectors(), graph.quantizer().rotation(), size, graph.settings().seed,
                      job.within(kUnlimited, kUnlimited));
  const std::vector<Node> order = finder.order(job);
  stored.renumber(order, job);
  finder.prepare(order, job);
  const double effort = choose_effort(finder, invert(order, size), pilot, job.uncounted());

  job.begin(stage::kFinding, size);
  const std::vector<Node> nodes = first_nodes(size);
  const std::size_t grain =
      job.memory() == kUnlimited ? NeighborFinder::kNodesAtOnce : NeighborFinder::kFewestAtOnce;
  job.for_ranges(size, grain, [&](std::size_t begin, std::size_t end) {
    const auto found = finder.find(std::span(nodes).subspan(begin, end - begin), kListed, Job(1),
                                   effort, std::span(probed_).subspan(begin, end - begin));
    thread_local Search search;
    for (auto node = static_cast<Node>(begin); node < end; ++node) {
      graph.points().prepare_node_from_code(node, search.query);
      search.start(graph, kListed);
      search.offer(found[node - begin]);
      keep(lists.span(), node, search.found);
    }
  });
  if (k + kSpareInBeam > kListed + 1) finder_.reset();
  link(lists.span(), job);
}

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
    search.run(*this, node, kListed + 1, kListed + 1);
    keep(lists.span(), node, search.found);
  });
  finder_.reset();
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
      search.run(*this, node, beam, k_ + kSpareInBeam);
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
