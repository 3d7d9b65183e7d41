#include "clusters/clusters.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <utility>

namespace deltaemg {

Clusters Clusters::copy() const {
  return {space.copy(),
          {centroids.dim(), centroids.panels().copy()},
          all,
          batches,
          members.copy(),
          codes.copy(batches.size()),
          slots.copy(),
          covered.copy(covered.capacity()),
          covered_count,
          start_walks};
}

Clusters Clusters::share() const {
  return {space.share(),
          {centroids.dim(), centroids.panels().share()},
          all,
          batches,
          members.share(),
          codes.field(0),
          slots.share(),
          covered.copy(covered.capacity()),
          covered_count,
          start_walks};
}

Clusters Clusters::gathered(const Bitmap& nodes, const Quantizer& quantizer) const {
  Clusters some{space.share(),
                {centroids.dim(), centroids.panels().share()},
                std::vector<Cluster>(size()),
                {},
                {},
                {},
                {},
                {},
                0,
                start_walks,
                this};
  std::vector<std::uint32_t> from;  // For each new slot, the old one.
  for (std::uint32_t cluster = 0; cluster < size(); ++cluster) {
    for (const std::size_t batch : all[cluster].batches) {
      for (auto rest = batches[batch].filled; rest != 0; rest &= rest - 1) {
        const auto slot = static_cast<std::uint32_t>(batch * kBatch + std::countr_zero(rest));
        // Only a damaged mapped file has a member out of range.
        if (members[slot] < nodes.capacity() && nodes.test(members[slot])) from.push_back(slot);
      }
    }
    for (std::size_t at = some.batches.size() * kBatch; at < from.size(); at += kBatch)
      some.append({cluster, ~0U >> (kBatch - std::min(kBatch, from.size() - at))});
    some.covered_count += some[cluster].size;
    from.resize(some.batches.size() * kBatch);
  }
  some.members = Buffer<Node>(from.size());
  some.codes = ChunkedArray(codes.stride(), some.batches.size());
  for (std::size_t slot = 0; slot < from.size(); ++slot) {
    if ((some.batches[slot / kBatch].filled >> slot % kBatch & 1) == 0) continue;
    some.members[slot] = members[from[slot]];
    quantizer.copy(codes.row(from[slot] / kBatch), from[slot] % kBatch,
                   some.codes.address(slot / kBatch), slot % kBatch);
  }
  return some;
}

std::size_t Clusters::bytes() const {
  return (source != nullptr ? 0 : space.shape().bytes() + centroids.panels().bytes()) +
         all.size() * sizeof(Cluster) + batches.size() * (sizeof(Batch) + sizeof(std::uint32_t)) +
         members.bytes() + codes.bytes(batches.size()) + slots.bytes() + covered.words().bytes();
}

std::optional<std::size_t> Clusters::slot_of(Node node) const {
  // Only a damaged mapped file has a slot out of range.
  if (!covers(node) || slots[node] >= members.size()) return std::nullopt;
  return slots[node];
}

std::vector<Node> Clusters::uncovered(const Bitmap& live, std::size_t end) const {
  std::vector<Node> nodes;
  const Buffer<std::uint64_t>& known = covered.words();
  for (std::size_t word = 0; word < Bitmap::words_for(end); ++word) {
    for (auto rest = live.words()[word] & ~(word < known.size() ? known[word] : 0); rest != 0;
         rest &= rest - 1) {
      const auto node = static_cast<Node>(64 * word + std::countr_zero(rest));
      if (node < end) nodes.push_back(node);
    }
  }
  return nodes;
}

void Clusters::append(Batch batch) {
  Cluster& cluster = all[batch.cluster];
  cluster.batches.push_back(static_cast<std::uint32_t>(batches.size()));
  cluster.size += static_cast<std::size_t>(std::popcount(batch.filled));
  batches.push_back(batch);
}

void Clusters::seat(Node node, std::size_t slot) noexcept {
  Batch& batch = batches[slot / kBatch];
  assert(!covered.test(node) && (batch.filled >> slot % kBatch & 1) == 0);
  batch.filled |= 1U << slot % kBatch;
  ++all[batch.cluster].size;
  members[slot] = node;
  slots[node] = static_cast<std::uint32_t>(slot);
  covered.set(node);
  ++covered_count;
}

void Clusters::forget(Node node) noexcept {
  if (!covers(node)) return;
  Batch& batch = batches[slots[node] / kBatch];
  batch.filled &= ~(1U << slots[node] % kBatch);
  --all[batch.cluster].size;
  covered.reset(node);
  --covered_count;
}

std::size_t Clusters::remnants() const {
  return static_cast<std::size_t>(std::ranges::count_if(all, &Cluster::has_remnant));
}

void Clusters::dissolve_remnants() noexcept {
  const auto smallest = std::ranges::min_element(
      all, {}, [](const Cluster& cluster) { return std::pair(cluster.has_remnant, cluster.size); });
  assert(!smallest->has_remnant);
  for (std::size_t cluster = 0; cluster < all.size(); ++cluster) {
    if (!std::exchange(all[cluster].has_remnant, false)) continue;
    centroids.repeat(static_cast<std::size_t>(smallest - all.begin()), cluster);
    for (const std::size_t batch : all[cluster].batches) {
      for (auto rest = batches[batch].filled; rest != 0; rest &= rest - 1)
        forget(members[batch * kBatch + std::countr_zero(rest)]);
    }
  }
}

}  // namespace deltaemg
