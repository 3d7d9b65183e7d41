#include "clusters/neighbor_finder.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstring>
#include <utility>

#include "base/mutex.hpp"
#include "base/random.hpp"

namespace deltaemg {
namespace {

/// With 2√n clusters, finding a node's nearest ones takes a fifth as long as the products with
/// them.
constexpr double kBuildClustersOverRoot = 2;
constexpr std::size_t kBuildSamplePerCluster = 12;
constexpr std::size_t kMostClusters = 65'536 - Centroids::kPanel;
/// A node is compared with at most so many clusters, and with this many times the fourth root of
/// the number of nodes. On 60,000 text embeddings, that gives as good a graph as Algorithm 4.
constexpr std::size_t kMostProbes = 48;
constexpr double kComparedOverFourthRoot = 320;
/// It gets there in rounds, each of which doubles the nodes compared. From the second on, it stops
/// after one that brought fewer than one in kWorthwhile of its neighbours.
constexpr std::size_t kSearchRounds = 4;
constexpr std::size_t kWorthwhile = 40;
/// A cluster's members are all compared with one another. So none may be more than so many times as
/// large as the mean, unless it is small.
constexpr std::size_t kLargestOverMean = 64;
constexpr std::size_t kSmallCluster = 16'384;
constexpr std::size_t kVisitorsAtOnce = 32;
constexpr std::size_t kSearchGrain = 256;

using Probes = std::array<std::uint16_t, kMostProbes>;

std::size_t cluster_count(std::size_t size) {
  const double wanted = kBuildClustersOverRoot * std::sqrt(static_cast<double>(size));
  return std::min(round_up(static_cast<std::size_t>(wanted), Centroids::kPanel), kMostClusters);
}

Probes probes_of(const ChunkedArray& all, Node node) {
  Probes probes;
  std::memcpy(probes.data(), all.row(node), sizeof(probes));
  return probes;
}

}  // namespace

/// One node's search. It sorts out the nodes that are too far only now and then. Within a round,
/// the order of the offers decides nothing, so any thread may make them.
class NeighborFinder::Search {
 public:
  void start(const Probes& probes, std::size_t count) {
    probes_ = probes;
    count_ = count;
    squares_.resize(3 * count);
    nodes_.resize(3 * count);
    found_.reserve(probes.size() + count);
  }

  /// The clusters for its next round, after which about so many nodes have been compared.
  std::span<const std::uint16_t> next_clusters(std::size_t until,
                                               const std::vector<std::vector<Node>>& members) {
    const std::size_t first = probed_;
    for (; probed_ < usable_ && (probed_ == first || compared_ < until); ++probed_)
      compared_ += members[probes_[probed_]].size();
    return std::span(probes_).subspan(first, probed_ - first);
  }

  /// `squares` has one for each of `members`, and infinities up to a multiple of kBatch.
  void offer(std::span<const Node> members, const float* squares, std::uint32_t* positions) {
    const MutexLock guard(offering_);
    const std::size_t padded = round_up(members.size(), kBatch);
    const auto select = [&](float limit) {
      return kernels().select_between(squares, padded, -kInfinity, limit, positions);
    };
    if (limit_ == kInfinity && members.size() > count_) limit_ = cut(squares, padded, count_ / 4);
    const Selected below = select(limit_);
    if (below.count == 0) {
      select(std::nextafter(below.next, kInfinity));
      found_.push_back(members[below.next < kInfinity ? positions[0] : 0]);
      return;
    }
    Neighbor least{kInfinity, kNoNode};
    for (const std::uint32_t at : std::span(positions, below.count)) {
      least = squares[at] < least.square ? Neighbor{squares[at], members[at]} : least;
      squares_[size_] = squares[at];
      nodes_[size_] = members[at];
      if (++size_ == squares_.size()) trim(count_ / 4);
    }
    found_.push_back(least.node);
    if (size_ >= 2 * count_) trim(count_ / 4);
  }

  void end_round() {
    if (size_ > count_) trim(0);
    if (!std::exchange(is_first_round_, false) && (size_ - earlier_) * kWorthwhile < count_)
      usable_ = probed_;
    earlier_ = size_;
  }

  std::vector<Node> take() {
    found_.insert(found_.end(), nodes_.begin(),
                  nodes_.begin() + static_cast<std::ptrdiff_t>(size_));
    return std::move(found_);
  }

 private:
  /// Below it lie as many squares as are wanted, and up to `spare` more.
  [[nodiscard]] float cut(const float* squares, std::size_t size, std::size_t spare) const {
    return std::nextafter(kernels().find_cut(squares, size, count_, count_ + spare), kInfinity);
  }

  /// The last of the nearest `most` that lie below the limit. Equal squares go by their nodes.
  [[nodiscard]] Neighbor last_kept(std::size_t most) const {
    const float last = std::nextafter(limit_, -kInfinity);
    const auto within = std::count_if(squares_.data(), squares_.data() + size_,
                                      [last](float square) { return square <= last; });
    if (static_cast<std::size_t>(within) <= most) return {last, kNoNode};
    std::vector<Neighbor> all(size_);
    for (std::size_t i = 0; i < size_; ++i) all[i] = {squares_[i], nodes_[i]};
    std::nth_element(all.data(), &all[most - 1], all.data() + size_);
    return all[most - 1];
  }

  void trim(std::size_t spare) {
    limit_ = std::min(limit_, cut(squares_.data(), size_, spare));
    const Neighbor last = last_kept(count_ + spare);
    std::size_t kept = 0;
    const auto sift = [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) {
        const float square = squares_[kept] = squares_[i];
        const Node node = nodes_[kept] = nodes_[i];
        kept += square < last.square ? 1 : 0;
        if (square == last.square && node <= last.node) [[unlikely]]
          ++kept;
      }
      return kept;
    };
    const std::size_t earlier = sift(0, earlier_);
    size_ = sift(std::exchange(earlier_, earlier), size_);
  }

  Mutex offering_;
  Probes probes_{};
  std::size_t count_ = 0;
  std::size_t usable_ = kMostProbes;
  std::size_t probed_ = 0;
  std::size_t compared_ = 0;
  bool is_first_round_ = true;
  float limit_ = kInfinity;
  // The nearest so far, of which the first are from earlier rounds.
  std::vector<float> squares_;
  std::vector<Node> nodes_;
  std::size_t size_ = 0;
  std::size_t earlier_ = 0;
  std::vector<Node> found_;  ///< At first only the nearest of each cluster.
};

std::size_t NeighborFinder::centroid_bytes(std::size_t size, std::size_t dim) {
  return 2 * cluster_count(size) * dim * sizeof(float);
}

NeighborFinder::NeighborFinder(const VectorStore& vectors, const Rotation& rotation,
                               std::size_t size, std::uint64_t seed, const Job& job)
    : vectors_(vectors),
      rotation_(rotation),
      probes_(sizeof(Probes), size, vectors.rows().spill()) {
  const std::size_t count = cluster_count(size);
  const std::vector<Node> nodes = first_nodes(size);
  centroids_ = Centroids::train(
      vectors, {}, Random(seed, Stream::clusters).sample(nodes, kBuildSamplePerCluster * count),
      count, job.part(stage::kFirstPass));
  centroids_.rank(vectors, {}, nodes, job.part(stage::kSecondPass),
                  [&](std::size_t node, std::span<float> squares) {
                    const std::vector<Neighbor>& nearest = nearest_of(squares, kMostProbes);
                    Probes probes;
                    for (std::size_t i = 0; i < kMostProbes; ++i)
                      probes[i] = static_cast<std::uint16_t>(nearest[i].node);
                    probes_.write(node, std::as_bytes(std::span(probes)));
                  });
  members_.resize(count);
  for (const Node node : nodes) members_[probes_of(probes_, node)[0]].push_back(node);
  for (std::vector<Node>& members : members_) members.shrink_to_fit();
}

std::size_t NeighborFinder::largest_cluster() const {
  return std::ranges::max_element(members_, {}, &std::vector<Node>::size)->size();
}

bool NeighborFinder::is_balanced() const {
  return largest_cluster() <= std::max(kSmallCluster, kLargestOverMean * size() / members_.size());
}

std::size_t NeighborFinder::largest_cluster_bytes() const {
  return largest_cluster() * (rotation_.dim() + kVisitorsAtOnce * sizeof(float));
}

std::vector<Node> NeighborFinder::order(const Job& job) const {
  std::vector<Node> order;
  std::vector<float> point(centroids_.dim());
  std::vector<float> squares(members_.size());
  std::vector<Node> left = first_nodes(members_.size());
  for (auto next = left.begin(); !left.empty();) {
    order.insert(order.end(), members_[*next].begin(), members_[*next].end());
    centroids_.read(*next, point.data());
    const auto norm = static_cast<float>(kernels().dot(point.data(), point.data(), point.size()));
    centroids_.distances(point.data(), {&norm, 1}, squares.data());
    centroids_.to_scores(squares);
    left.erase(next);
    job.report(order.size(), size());
    next = std::ranges::min_element(left, {}, [&](Node cluster) { return squares[cluster]; });
  }
  return order;
}

void NeighborFinder::prepare(std::span<const Node> order, const Job& job) {
  probes_ = probes_.reordered(order, job.silent());
  const std::vector<Node> places = invert(order, order.size());
  std::size_t panels = 0;
  for (std::vector<Node>& members : members_) {
    for (Node& node : members) node = places[node];
    first_panels_.push_back(panels);
    panels += divide_up(members.size(), kBatch);
  }
  const std::size_t dim = rotation_.dim();
  if (const Spill spill = probes_.spill()) panel_file_.emplace(*spill);
  panels_ = CodePanels(Grain::sq6, dim, panel_file_ ? 0 : panels);
  rotated_centroids_ = Buffer<float>(members_.size() * dim);
  job.for_each(members_.size(), 4, [&](std::size_t cluster) { code(cluster); });
}

void NeighborFinder::code(std::size_t cluster) {
  const std::size_t dim = rotation_.dim();
  std::vector<float> point(centroids_.dim());
  centroids_.read(cluster, point.data());
  rotation_.apply(point.data(), &rotated_centroids_[cluster * dim]);
  const std::size_t panels = divide_up(members_[cluster].size(), kBatch);
  CodePanels staged(Grain::sq6, dim, panel_file_ ? panels : 0);
  CodeRows rows;
  std::span<const Node> left = members_[cluster];
  for (std::size_t panel = 0; panel < panels; ++panel) {
    const auto some = left.first(std::min(kBatch, left.size()));
    left = left.subspan(some.size());
    const Buffer<float> points = rotation_.apply_to_all(vectors_, some);
    rows.reset(Grain::sq6, dim, kBatch);
    for (std::size_t i = 0; i < some.size(); ++i) rows.add(&points[i * dim], centroid(cluster));
    panel_file_ ? staged.write(panel, rows.rows())
                : panels_.write(first_panels_[cluster] + panel, rows.rows());
  }
  if (panel_file_) {
    panel_file_->write(first_panels_[cluster] * staged.panel_bytes(), staged.bytes().data(),
                       panels * staged.panel_bytes());
  }
}

void NeighborFinder::compare(std::size_t cluster, const Buffer<float>& points,
                             std::span<const std::uint32_t> visitors, std::span<Search> searches,
                             CodePanels& read) const {
  thread_local CodeRows rows;
  thread_local Buffer<float> squares;
  thread_local Buffer<std::uint32_t> positions;
  const std::size_t dim = rotation_.dim();
  const std::size_t columns = round_up(members_[cluster].size(), kBatch);
  if (visitors.empty() || columns == 0) return;
  if (panel_file_) {
    panel_file_->read(first_panels_[cluster] * read.panel_bytes(), read.bytes().data(),
                      columns / kBatch * read.panel_bytes());
  }
  const CodePanels& panels = panel_file_ ? read : panels_;
  const std::size_t first = panel_file_ ? 0 : first_panels_[cluster];
  squares.reserve(kVisitorsAtOnce * columns);
  positions.reserve(columns);
  while (!visitors.empty()) {
    const auto some = visitors.first(std::min(kVisitorsAtOnce, visitors.size()));
    rows.reset(Grain::sq6, dim, kVisitorsAtOnce);
    for (const std::uint32_t i : some) rows.add(&points[i * dim], centroid(cluster));
    panels.distances(rows.rows(), first, columns / kBatch, squares.data());
    for (std::size_t row = 0; row < some.size(); ++row)
      searches[some[row]].offer(members_[cluster], &squares[row * columns], positions.data());
    visitors = visitors.subspan(some.size());
  }
}

std::vector<std::vector<Node>> NeighborFinder::find(std::span<const Node> nodes, std::size_t count,
                                                    const Job& job) const {
  const std::size_t dim = rotation_.dim();
  const Job silent = job.silent();
  Buffer<float> points(nodes.size() * dim);
  std::vector<Search> searches(nodes.size());
  silent.for_each(nodes.size(), kSearchGrain, [&](std::size_t i) {
    rotation_.apply_to(vectors_, nodes[i], nodes[std::min(i + 1, nodes.size() - 1)],
                       &points[i * dim]);
    searches[i].start(probes_of(probes_, nodes[i]), count + 1);
  });
  std::vector<CodePanels> reads(job.threads());
  for (CodePanels& read : reads)
    read = CodePanels(Grain::sq6, dim, panel_file_ ? divide_up(largest_cluster(), kBatch) : 0);

  const auto most = static_cast<std::size_t>(kComparedOverFourthRoot *
                                             std::pow(static_cast<double>(size()), 0.25));
  std::vector<std::vector<std::uint32_t>> visitors(members_.size());
  for (std::size_t rounds_left = kSearchRounds; rounds_left-- > 0;) {
    for (std::uint32_t i = 0; i < nodes.size(); ++i) {
      for (const std::uint16_t cluster : searches[i].next_clusters(most >> rounds_left, members_))
        visitors[cluster].push_back(i);
    }
    std::atomic<std::size_t> next{0};
    silent.for_each(reads.size(), 1, [&](std::size_t thread) {
      for (std::size_t cluster = next++; cluster < visitors.size(); cluster = next++) {
        compare(cluster, points, visitors[cluster], searches, reads[thread]);
        visitors[cluster].clear();
      }
    });
    silent.for_each(nodes.size(), kSearchGrain, [&](std::size_t i) { searches[i].end_round(); });
    job.report(1, std::size_t{1} << rounds_left);
  }
  std::vector<std::vector<Node>> found;
  for (std::size_t i = 0; i < nodes.size(); ++i)
    std::erase(found.emplace_back(searches[i].take()), nodes[i]);
  return found;
}

}  // namespace deltaemg
