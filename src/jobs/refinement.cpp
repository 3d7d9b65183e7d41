#include "jobs/refinement.hpp"

#include <algorithm>
#include <numeric>

#include "accuracy/truth.hpp"
#include "base/mutex.hpp"
#include "vectors/sort_neighbors.hpp"

namespace deltaemg::jobs {
namespace {

/// A node lists so many neighbours, whatever k is.
constexpr std::size_t kListed = NeighborFinder::kListed;
/// The finder makes from the first to the second share of a build's comparisons, as far as it takes
/// to come within so many times the allowed loss. Searches make up the rest for less.
constexpr double kLeastEffort = 0.1;
constexpr double kMostEffort = 2.4;
constexpr double kLeftToSearches = 3.3;
/// The codes may put a neighbour so many ranks too far out.
constexpr std::size_t kSpareInBeam = 2;
constexpr std::size_t kMostSummarizedAtOnce = 16'384;
constexpr std::size_t kRefinedAtOnce = 256;

double choose_effort(const NeighborFinder& finder, std::span<const Node> places,
                     const Refinement::Pilot& pilot) {
  const std::size_t k = pilot.neighbors.size() / pilot.rows.size();
  std::vector<double> needed;
  for (std::size_t i = 0; i < pilot.rows.size(); ++i) {
    for (const Node row : pilot.neighbors.subspan(i * k, std::min(k, kListed)))
      needed.push_back(finder.effort_to_meet(places[pilot.rows[i]], places[row]));
  }
  std::ranges::sort(needed);
  const double met = std::max(1 - kLeftToSearches * pilot.allowed, 0.0);
  const auto last = static_cast<std::size_t>(met * static_cast<double>(needed.size() - 1));
  return std::clamp(needed[last], kLeastEffort, kMostEffort);
}

}  // namespace

std::size_t Refinement::bytes_per_row(const Space& space) {
  // The finder's codes and its nearest clusters; the lists, their reverses and the links.
  return space.rotated_dim() * 5 / 4 + 200 + kListed * (2 * sizeof(Neighbor) + 2 * sizeof(Node));
}

Refinement::Refinement(StoredRows& stored, std::size_t k, const Pilot& pilot, const Job& job)
    : stored_(stored), k_(k), reaches_(stored.graph().size()) {
  const Graph& graph = stored.graph();
  const std::size_t size = graph.size();
  Buffer<Summary> lists(size);
  job.begin(stage::kGrouping, size * 3 / 2);
  NeighborFinder& finder =
      finder_.emplace(graph.vectors(), graph.rotation(), size, graph.settings().seed,
                      job.within(kUnlimited, kUnlimited));
  const std::vector<Node> order = finder.order(job);
  stored.renumber(order, job);
  finder.prepare(order, job);
  const double effort = choose_effort(finder, invert(order, size), pilot);

  job.begin(stage::kFinding, size);
  const std::vector<Node> nodes = first_nodes(size);
  const std::size_t grain = NeighborFinder::nodes_at_once(size, kMostSummarizedAtOnce, job);
  job.for_ranges(size, grain, [&](std::size_t begin, std::size_t end) {
    finder.summarize(std::span(nodes).subspan(begin, end - begin), effort,
                     lists.span().subspan(begin, end - begin));
    for (std::size_t node = begin; node < end; ++node) reaches_[node] = lists[node].reach;
  });
  if (k + kSpareInBeam > kListed + 1) finder_.reset();
  link(lists.span(), job);
}

Descent::Ground Refinement::ground() const {
  const auto links_of = [this](Node node) {
    return links_.span().subspan(2 * node * kListed, 2 * kListed);
  };
  return {stored_.graph(), links_of, finder_ ? &*finder_ : nullptr, reaches_};
}

void Refinement::link(std::span<const Summary> lists, const Job& job) {
  const std::size_t size = stored_.graph().size();
  std::vector<std::size_t> starts(size + 1);
  for (const Summary& list : lists) {
    for (const Neighbor& near : list.nearest) ++starts[near.node];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Buffer<Neighbor> reverses(size * kListed);
  for (Node node = 0; node < size; ++node) {
    if (node % 65'536 == 0) job.count();
    for (const Neighbor& near : lists[node].nearest)
      reverses[--starts[near.node]] = {near.square, node};
  }
  links_.reserve(2 * reverses.size());
  job.uncounted().for_each(size, 4096, [&](std::size_t node) {
    const std::span<Node> links = links_.span().subspan(2 * node * kListed, 2 * kListed);
    std::ranges::transform(lists[node].nearest, links.begin(), &Neighbor::node);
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
  Buffer<Summary> lists(graph.size());
  const Descent::Ground linked = ground();
  job.for_each(graph.size(), kRefinedAtOnce, [&](std::size_t i) {
    thread_local Descent search;
    const auto node = static_cast<Node>(i);
    graph.points().prepare_node_from_code(node, search.query);
    search.run(linked, node, kListed + 1, kListed + 1);
    lists[node].keep(node, search.found);
  });
  finder_.reset();
  link(lists.span(), job);
}

Stats Refinement::answer(std::span<const Node> nodes, std::size_t beam,
                         const StoredRows::Take& take, const Job& job) const {
  const Corpus corpus = stored_.corpus();
  const Points& points = corpus.graph.points();
  const Wanted wanted{.k = k_};
  const Descent::Ground linked = ground();
  Stats total;
  Mutex mutex;
  job.for_ranges(nodes.size(), kRefinedAtOnce, [&](std::size_t begin, std::size_t end) {
    thread_local Descent search;
    Ranker ranker;
    ranker.reset(corpus, wanted, nullptr);
    search.stats = {};
    std::vector<Neighbor> shortlist;
    for (const Node node : nodes.subspan(begin, end - begin)) {
      SampleQuery::stored(node).prepare(points, search.query);
      search.run(linked, node, beam, k_ + kSpareInBeam);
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
