#include "build/descent.hpp"

#include <algorithm>
#include <array>
#include <cassert>

namespace deltaemg {
namespace {

constexpr std::size_t kExpandedAtOnce = 8;

}  // namespace

void Descent::Members::reset(std::size_t nodes) {
  for (const auto& [first, end] : words_set_) std::fill(&words_[first], &words_[end], 0);
  words_set_.clear();
  words_.resize(std::max(words_.size(), nodes / 64 + 2));
}

void Descent::Members::add(std::span<const Node> consecutive) {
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

Node* Descent::Members::copy_others(std::span<const Node> nodes, Node* out) const {
  for (const Node node : nodes) {
    *out = node;
    out += ~words_[node / 64] >> node % 64 & 1;
  }
  return out;
}

void Descent::offer(const Graph& graph, std::span<const Node> nodes) {
  const std::span<const Node> fresh = visited_.insert(nodes, graph.adjacency());
  squares_.resize(std::max(squares_.size(), fresh.size()));
  for (const Node node : fresh) graph.points().prefetch_code(node);
  graph.points().measure(query, fresh, squares_.data());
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

void Descent::run(const Ground& ground, Node node, std::size_t beam, std::size_t kept) {
  const Graph& graph = ground.graph;
  room_ = std::max(beam, kept);
  next_ = 0;
  found.clear();
  is_expanded_.resize(room_);
  visited_.reset(graph.size());
  offer(graph, {&node, 1});
  is_expanded_[0] = 1;
  const std::span<const Node> own = ground.links_of(node);
  offer(graph, own);
  targets_.resize(kExpandedAtOnce * own.size());
  compared_.reset(graph.size());
  if (ground.finder != nullptr) {
    const NeighborFinder::Probes clusters = ground.finder->clusters_for(node);
    for (const std::uint32_t cluster : std::span(clusters).first(ground.reaches[node].clusters))
      compared_.add(ground.finder->run_of(cluster));
  }
  const auto goes_on = [&] { return next_ < (found.size() < room_ ? found.size() : beam); };
  while (goes_on()) {
    // A few at once, so that their links arrive together, and then their codes.
    std::array<std::span<const Node>, kExpandedAtOnce> chosen;
    std::size_t count = 0;
    for (; goes_on() && count < chosen.size(); ++next_) {
      if (std::exchange(is_expanded_[next_], 1) != 0) continue;
      const std::span<const Node> links = chosen[count++] = ground.links_of(found[next_].node);
      assert(links.size() == own.size());
      prefetch(links.data(), links.size_bytes());
    }
    Node* end = targets_.data();
    for (const std::span<const Node> links : std::span(chosen).first(count))
      end = compared_.copy_others(links, end);
    stats.expanded += count;
    offer(graph, {targets_.data(), end});
  }
}

}  // namespace deltaemg
