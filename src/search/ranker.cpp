#include "search/ranker.hpp"

#include <algorithm>
#include <cmath>

namespace deltaemg {
namespace {

/// Whole numbers up to here are exact in a float.
constexpr float kLargestWhole = 0x1p24F;

/// Distances that differ only beyond float's precision look like ties, so they go by id too.
void order_apparent_ties(std::span<Hit> hits) {
  const auto shown = [&](std::size_t i) { return static_cast<float>(hits[i].distance); };
  for (std::size_t begin = 0, end = 1; begin < hits.size(); begin = end++) {
    while (end < hits.size() && shown(end) == shown(begin)) ++end;
    if (end - begin > 1 && std::isnormal(shown(begin))) {
      std::ranges::sort(hits.subspan(begin, end - begin), {}, &Hit::id);
    }
  }
}

/// Under cosine, only rounding tells multiples of a vector apart. The smaller ids make the cut.
void order_ties_at_cut(std::span<Hit> hits, std::size_t k) {
  const double last = hits[k - 1].distance;
  const double rounding = std::min(1e-9 * last, 1e-14);
  const auto is_tied = [&](const Hit& hit) { return std::abs(hit.distance - last) <= rounding; };
  if (!is_tied(hits[k])) return;
  const auto first = std::ranges::find_if(hits, is_tied);
  std::ranges::sort(first, std::find_if_not(first, hits.end(), is_tied), {}, &Hit::id);
}

/// Keeps the k nearest nodes, and those that may count as tied with the last.
void drop_beyond(std::vector<std::pair<double, Node>>& nodes, std::size_t k) {
  const auto kth = nodes.begin() + static_cast<std::ptrdiff_t>(k - 1);
  std::nth_element(nodes.begin(), kth, nodes.end());
  const double limit = kth->first + 1e-9 * std::abs(kth->first);
  std::erase_if(nodes, [&](const auto& node) { return node.first > limit; });
}

}  // namespace

void make_shortlist(const Points& points, const PreparedQuery& query, const Wanted& wanted,
                    const Found& found, std::vector<Neighbor>& shortlist) {
  const std::size_t k = wanted.k;
  float last = k > 0 ? found.square_at_rank : wanted.squared_reach(points.space(), query.norm);
  const float outer = last * points.likely_margin(query);
  shortlist.resize(found.nodes.size());
  std::size_t kept = 0;
  for (const Neighbor& one : found.nodes) {
    shortlist[kept] = one;
    kept += one.square <= outer ? 1 : 0;
  }
  shortlist.resize(kept);
  if (k > 0 && kept <= k) return;
  for (const Neighbor& near : shortlist) points.prefetch_slack(near.node);

  if (k > 0 && k < found.rank) {
    const auto kth = shortlist.begin() + static_cast<std::ptrdiff_t>(k - 1);
    std::nth_element(shortlist.begin(), kth, shortlist.end());
    last = kth->square;
  }
  // The codes may have put two nodes in the wrong order, so those just beyond the last stay too.
  const float length = std::sqrt(last);
  float doubt = 0;
  for (const Neighbor& near : shortlist) {
    if (near.square == last) doubt = points.likely_slack(query, near.node, length);
  }
  std::erase_if(shortlist, [&](const Neighbor& near) {
    return near.square > last && !points.may_precede(query, near, length, doubt);
  });
}

void Ranker::reset(const Corpus& corpus, const Wanted& wanted, const Selection* selection) {
  corpus_ = &corpus;
  wanted_ = wanted;
  selection_ = selection;
}

void Ranker::prefetch(std::span<const Neighbor> nodes) const {
  const VectorStore& vectors = corpus_->graph.vectors();
  for (const Neighbor& near : nodes) deltaemg::prefetch(&corpus_->ids.smallest[near.node], 1);
  if (corpus_->graph.layout().vector_bytes == 0) return;  // The walk has just read them, as codes.
  for (const Neighbor& near : nodes) deltaemg::prefetch(vectors.rows().hint(near.node), 1);
  for (const Neighbor& near : nodes.first(std::min(VectorStore::kAhead, nodes.size()))) {
    vectors.prefetch_row(near.node);
  }
}

void Ranker::add_ids(Node node, double distance) {
  const IdTable& ids = corpus_->ids;
  const std::span<const NodeId> others = ids.others_of(node);
  const std::size_t before = hits_.size();
  for (std::size_t at = 0; at <= others.size(); ++at) {
    if (wanted_.k > 0 && hits_.size() - before == wanted_.k) break;
    const Id id = at == 0 ? ids.smallest[node] : others[at - 1].id;
    // A node is eligible if any of its ids is, so only copies need a look at the filter.
    if (others.empty() || selection_ == nullptr || selection_->allows(id))
      hits_.push_back({distance, id});
  }
  node_distances_.push_back(distance);
}

std::span<const Neighbor> Ranker::narrow_down(PreparedQuery& query, std::span<const Neighbor> nodes,
                                              Stats& stats) {
  const VectorStore& vectors = corpus_->graph.vectors();
  const double error = vectors.rough_error(query);
  if (error == kInfinity) return nodes;
  narrowed_.clear();
  kth_.reset(wanted_.k);
  vectors.for_each(nodes, [&](std::size_t i, Node upcoming) {
    const float distance = vectors.rough_distance(query, nodes[i].node, upcoming);
    if (distance > kth_.value() + 2 * error) return;
    narrowed_.push_back({distance, nodes[i].node});
    kth_.offer(distance);
  });
  std::erase_if(narrowed_,
                [&](const Neighbor& near) { return near.square > kth_.value() + 2 * error; });
  stats.exact_distances += nodes.size() - narrowed_.size();
  return narrowed_;
}

std::span<const Hit> Ranker::rank(PreparedQuery& query, std::span<const Neighbor> nodes,
                                  Stats& stats) {
  const VectorStore& vectors = corpus_->graph.vectors();
  const std::size_t k = wanted_.k;
  const double radius = wanted_.radius;
  if (vectors.space().by_product() && k > 0 && nodes.size() > 3 * k)
    nodes = narrow_down(query, nodes, stats);
  ranked_.clear();
  hits_.clear();
  node_distances_.clear();
  vectors.for_each(nodes, [&](std::size_t i, Node upcoming) {
    const auto [square, node] = nodes[i];
    const bool is_exact = query.is_exact() && square < kLargestWhole;
    const double distance =
        is_exact ? std::sqrt(double{square}) : vectors.metric_distance(query, node, upcoming);
    stats.exact_distances += is_exact ? 0 : 1;
    if (k > 0 || distance <= radius || static_cast<float>(distance) <= radius)
      ranked_.emplace_back(distance, node);
  });
  if (k > 0 && ranked_.size() > 2 * k) drop_beyond(ranked_, k);
  for (const auto& [distance, node] : ranked_) add_ids(node, distance);
  std::sort(hits_.begin(), hits_.end(), [](const Hit& a, const Hit& b) {
    return a.distance < b.distance || (a.distance == b.distance && a.id < b.id);
  });
  if (k > 0 && hits_.size() > k) {
    if (vectors.space().by_angle()) order_ties_at_cut(hits_, k);
    hits_.resize(k);
  }
  order_apparent_ties(hits_);
  return hits_;
}

Features Ranker::features(const PreparedQuery& query, std::size_t rank) {
  const auto in_space = [&](double distance) {
    return corpus_->graph.space().from_metric(distance, query.norm);
  };
  const double nearest = hits_.empty() ? kInfinity : in_space(hits_.front().distance);
  double farther = kInfinity;
  if (corpus_->ids.others.empty() && rank <= hits_.size()) {
    farther = in_space(hits_[rank - 1].distance);
  } else if (rank <= node_distances_.size()) {
    const auto at = node_distances_.begin() + static_cast<std::ptrdiff_t>(rank - 1);
    std::nth_element(node_distances_.begin(), at, node_distances_.end());
    farther = in_space(*at);
  }
  return features_of(query.to_centre(), nearest, farther);
}

}  // namespace deltaemg
