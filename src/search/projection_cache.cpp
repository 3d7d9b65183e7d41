#include "search/projection_cache.hpp"

namespace deltaemg {
namespace {

/// Every scan measures the nodes that the projection knows nothing of. It is made anew when one in
/// so many is like that.
constexpr std::size_t kUnknownShare = 32;

}  // namespace

void ProjectionCache::make(const WithGraph& with_graph, const Job& job) const {
  const MutexLock one_maker(maker_);
  if (get() != nullptr) return;
  std::uint64_t generation = 0;
  Projection::Sample sample;
  with_graph([&](const Graph& graph) {
    generation = generation_;
    sample = Projection::Sample::of(graph);
  });
  const auto unless_cleared = [&](const auto& work) {
    with_graph([&](const Graph& graph) {
      if (generation == generation_) work(graph);
    });
  };

  const auto made = std::make_shared<Projection>(sample, job);
  // From here on, a change tells it of new vectors.
  unless_cleared([&](const Graph& /*graph*/) { latest_ = made; });
  job.for_ranges(sample.nodes, Projection::kNodesAtOnce, [&](std::size_t begin, std::size_t end) {
    unless_cleared([&](const Graph& graph) { made->add(graph, begin, end); });
  });
  unless_cleared([&](const Graph& /*graph*/) {
    finished_ = made;
    ready_.store(made.get(), std::memory_order_release);
  });
}

void ProjectionCache::forget(Node node, const Graph& graph) noexcept {
  const std::shared_ptr<Projection> projection = latest_.lock();
  if (!projection) return;
  projection->forget(node);
  if (projection->unknown(graph.size()) > graph.live_count() / kUnknownShare) clear();
}

void ProjectionCache::clear() noexcept {
  ++generation_;
  ready_ = nullptr;
  direct_scans_ = 0;
  latest_.reset();
  finished_.reset();
}

}  // namespace deltaemg
