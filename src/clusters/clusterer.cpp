#include "clusters/clusterer.hpp"

#include <algorithm>
#include <bit>
#include <cassert>
#include <cmath>
#include <functional>
#include <utility>

#include "base/random.hpp"

namespace deltaemg {
namespace {

/// With about √n clusters, the centroids and a few percent of the codes take equally long to scan.
constexpr double kClustersOverRoot = 1;
constexpr std::size_t kSampledPerCluster = 24;
/// Under ip, the best of a cluster's few hundred members beats the centroid by about so many
/// standard deviations of their products.
constexpr double kBestMember = 3;
constexpr std::size_t kFewestAssigned = 256;

/// Codes members as edges from their cluster's centroid.
class MemberEncoder {
 public:
  MemberEncoder(const Clusters& clusters, const Quantizer& quantizer, std::size_t cluster)
      : quantizer_(quantizer),
        estimates_(clusters.space.by_product() ? Quantizer::Estimates::product
                                               : Quantizer::Estimates::distance),
        centroid_(clusters.centroids.dim()),
        from_(quantizer.rotation().dim()),
        to_(from_.size()) {
    clusters.centroids.read(cluster, centroid_.data());
    quantizer.rotation().apply(centroid_.data(), from_.data());
  }

  /// It leaves the offset from the centroid in `point`.
  void encode(float* point, std::size_t slot, std::byte* batch) {
    quantizer_.rotation().apply(point, to_.data());
    quantizer_.encode(from_.data(), to_.data(), slot % kBatch, batch, estimates_);
    std::transform(point, point + centroid_.size(), centroid_.begin(), point, std::minus());
  }

 private:
  const Quantizer& quantizer_;
  Quantizer::Estimates estimates_;
  std::vector<float> centroid_;
  std::vector<float> from_;
  std::vector<float> to_;
};

}  // namespace

bool Clusterer::serves(std::size_t live, bool beside_graph) {
  return live >= (beside_graph ? row_thresholds.clusters : row_thresholds.clustered_build);
}

Clusterer::Clusterer(Source source, Clusters& made, Steps& steps, const Job& job)
    : source_(std::move(source)), made_(made), gone_(source_.size) {
  assert(serves(source_.live.size(), false));
  const double root = std::sqrt(static_cast<double>(source_.live.size()));
  members_.resize(round_up(static_cast<std::size_t>(kClustersOverRoot * root), Centroids::kPanel));
  Bitmap held(source_.size);
  for (const Node node : source_.held_out) held.set(node);
  std::vector<Node> shaping = source_.live;
  std::erase_if(shaping, [&](Node node) { return held.test(node); });
  const std::size_t sampled = kSampledPerCluster * members_.size();
  training_ = {Random(source_.seed, Stream::clusters).sample(std::move(shaping), sampled),
               members_.size(), sampled};
  const VectorStore& vectors = source_.vectors;
  made.space = ClusterSpace::for_search(vectors.space(), source_.queries, source_.seed, job);
  made.centroids = training_.start(vectors, made.space, job);

  steps.add(
      0.06, [] { return KMeans::kLloydRounds; }, 1,
      [this](std::size_t begin, std::size_t end, const Job& part) {
        for (std::size_t round = 0; round < end - begin; ++round) {
          training_.improve(made_.centroids, source_.vectors, made_.space,
                            remaining(training_.next_batch()), part);
        }
      });
  steps.add(
      0.2, [this] { return source_.live.size(); }, kFewestAssigned,
      [this](std::size_t begin, std::size_t end, const Job& part) {
        const auto more = made_.centroids.assign(
            source_.vectors, made_.space,
            remaining(std::span(source_.live).subspan(begin, end - begin)), part);
        for (std::size_t i = 0; i < more.size(); ++i)
          members_[i].insert(members_[i].end(), more[i].begin(), more[i].end());
      });
  steps.add(0.2, [this](const Job& /*part*/) { lay_out(); });
  steps.add(
      0.24, [this] { return made_.size(); }, 1,
      [this](std::size_t begin, std::size_t end, const Job& part) {
        part.for_each(end - begin, 1, [&](std::size_t i) { encode(begin + i); });
      });
}

void Clusterer::forget(Node node) noexcept {
  if (node < source_.size) gone_.set(node);
  made_.forget(node);
}

std::vector<Node> Clusterer::remaining(std::span<const Node> nodes) const {
  std::vector<Node> kept(nodes.begin(), nodes.end());
  std::erase_if(kept, [&](Node node) { return gone_.test(node); });
  return kept;
}

void Clusterer::lay_out() {
  source_.live = std::vector<Node>();
  training_ = {};
  made_.all.resize(members_.size());
  for (std::uint32_t cluster = 0; cluster < members_.size(); ++cluster) {
    members_[cluster] = remaining(members_[cluster]);
    for (std::size_t i = 0; i < members_[cluster].size(); i += kBatch) made_.append({cluster, 0});
  }
  made_.members = Buffer<Node>(made_.batches.size() * kBatch);
  made_.codes = ChunkedArray(source_.quantizer.batch_bytes(), made_.batches.size(), source_.spill);
  made_.covered = Bitmap(source_.size);
  made_.slots = Buffer<std::uint32_t>(source_.size);
  for (std::size_t cluster = 0; cluster < members_.size(); ++cluster) {
    for (std::size_t i = 0; i < members_[cluster].size(); ++i)
      made_.seat(members_[cluster][i], made_[cluster].batches.front() * kBatch + i);
  }
  members_.clear();
}

/// Under ip it also sets the cluster's bias.
void Clusterer::encode(std::size_t cluster) {
  MemberEncoder encoder(made_, source_.quantizer, cluster);
  double variance = 0;
  std::vector<Node> nodes;
  for (const std::size_t batch : made_[cluster].batches) {
    nodes.clear();
    for (auto rest = made_.batches[batch].filled; rest != 0; rest &= rest - 1)
      nodes.push_back(made_.members[batch * kBatch + std::countr_zero(rest)]);
    if (nodes.empty()) continue;
    Buffer<float> points = made_.space.points(source_.vectors, nodes);
    Buffer<std::byte> codes(made_.codes.stride());
    for (std::size_t i = 0; i < nodes.size(); ++i)
      encoder.encode(&points[i * made_.centroids.dim()], made_.slots[nodes[i]], codes.data());
    made_.codes.write(batch, codes.span());
    if (made_.space.by_product())
      variance += made_.space.product_variance(source_.vectors.space(), points.span());
  }
  if (!made_.space.by_product()) return;
  const auto size = static_cast<double>(made_[cluster].size);
  const double deviation = std::sqrt(variance / std::max(size, 1.0));
  made_.centroids.rank_by_product(cluster, static_cast<float>(-2 * kBestMember * deviation));
}

Enrolment::Enrolment(const Clusters& clusters, const VectorStore& vectors,
                     const Quantizer& quantizer, std::size_t size, std::span<const Node> nodes,
                     const Job& job)
    : grown_(clusters.share()) {
  const auto joining =
      clusters.centroids.by_distance(vectors.space()).assign(vectors, grown_.space, nodes, job);
  for (std::uint32_t cluster = 0; cluster < joining.size(); ++cluster) {
    const Clusters::Cluster& joined = grown_[cluster];
    while (joined.batches.size() * kBatch < joined.size + joining[cluster].size())
      grown_.append({cluster, 0});
  }
  // Searches go on in the old arrays meanwhile.
  grown_.members = clusters.members.copy(clusters.members.size(), grown_.batches.size() * kBatch);
  grown_.slots = clusters.slots.copy(clusters.slots.size(), size);
  grown_.covered = clusters.covered.copy(size);
  grown_.codes = clusters.codes.grown(clusters.batches.size(), grown_.batches.size());

  for (std::size_t cluster = 0; cluster < joining.size(); ++cluster) {
    if (joining[cluster].empty()) continue;
    MemberEncoder encoder(grown_, quantizer, cluster);
    Buffer<float> points = grown_.space.points(vectors, joining[cluster]);
    auto batch = grown_[cluster].batches.begin();
    for (std::size_t i = 0; i < joining[cluster].size(); ++i) {
      while (~grown_.batches[*batch].filled == 0) ++batch;
      const std::size_t slot = *batch * kBatch + std::countr_one(grown_.batches[*batch].filled);
      grown_.seat(joining[cluster][i], slot);
      std::vector<std::byte>& codes = codes_[*batch];
      if (codes.empty()) {
        const std::byte* old = grown_.codes.row(*batch);
        codes.assign(old, old + grown_.codes.stride());
      }
      encoder.encode(&points[i * grown_.centroids.dim()], slot, codes.data());
    }
  }
}

void Enrolment::apply(Clusters& clusters) {
  for (const auto& [batch, codes] : codes_) grown_.codes.write(batch, codes);
  std::swap(clusters, grown_);
}

}  // namespace deltaemg
