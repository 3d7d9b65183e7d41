#include "clusters/neighbor_finder.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstring>
#include <functional>
#include <mutex>
#include <utility>

#include "base/random.hpp"
#include "clusters/k_means.hpp"
#include "vectors/sort_neighbors.hpp"

namespace deltaemg {
namespace {

/// With 2√n clusters, finding a node's nearest ones takes a fifth as long as the products with
/// them.
constexpr double kBuildClustersOverRoot = 2;
/// A batch of k-means has so many nodes for each cluster, or one node in so many if that is more.
constexpr std::size_t kBuildBatchPerCluster = 8;
constexpr std::size_t kNodesPerBatched = 32;
constexpr std::size_t kMostClusters = 65'536 - Centroids::kPanel;
/// A node is compared with this many times the fourth root of
/// the number of nodes. On 60,000 text embeddings, that gives as good a graph as Algorithm 4.
constexpr double kComparedOverFourthRoot = 320;
/// A build gets there in rounds, each of which doubles the nodes compared. From the second on, it
/// stops after one that brought fewer than one in kWorthwhile of its neighbours.
constexpr std::size_t kSearchRounds = 4;
constexpr std::size_t kWorthwhile = 40;
/// A cluster's members are all compared with one another. So one that is more than so many times as
/// large as the mean is split, unless it is small. Its parts are up to the second number times as
/// large.
constexpr std::size_t kLargestOverMean = 64;
constexpr std::size_t kPartOverMean = 8;
constexpr std::size_t kSmallCluster = 16'384;
/// The means of so many of each half's members give the direction of a split.
constexpr std::size_t kSplitSample = 64;
constexpr std::size_t kVisitorsAtOnce = 32;
constexpr std::size_t kSearchGrain = 256;

std::size_t cluster_count(std::size_t size, std::size_t dim, std::size_t memory) {
  const double wanted = kBuildClustersOverRoot * std::sqrt(static_cast<double>(size));
  const std::size_t count =
      std::min(static_cast<std::size_t>(wanted), memory / (2 * dim * sizeof(float)));
  return std::clamp(round_up(count, Centroids::kPanel), 2 * Centroids::kPanel, kMostClusters);
}

}  // namespace

/// One node's search. It sorts out the nodes that are too far only now and then. Within a round,
/// the order of the offers decides nothing, so any thread may make them.
class NeighborFinder::Search {
 public:
  void start(const Probes& probes, const Task& task, bool is_shared) {
    probes_ = probes;
    count_ = task.count + 1;  // It finds the node itself too.
    lists_each_cluster_ = task.lists_each_cluster;
    is_shared_ = is_shared;
    squares_.resize(3 * count_);
    nodes_.resize(3 * count_);
    if (lists_each_cluster_) found_.reserve(probes.size() + count_);
  }

  /// The clusters for its next round, after which about so many nodes have been compared.
  std::span<const std::uint32_t> next_clusters(std::size_t until,
                                               const std::vector<std::vector<Node>>& members) {
    const std::size_t first = probed_;
    for (; probed_ < usable_ && (probed_ == first || compared_ < until); ++probed_)
      compared_ += members[probes_[probed_]].size();
    return std::span(probes_).subspan(first, probed_ - first);
  }

  /// `squares` has one for each of `members`, and infinities up to a multiple of kBatch.
  void offer(std::span<const Node> members, const float* squares, std::uint32_t* positions) {
    std::unique_lock guard(offering_, std::defer_lock);
    if (is_shared_) guard.lock();
    const std::size_t padded = round_up(members.size(), kBatch);
    const auto select = [&](float limit) {
      return kernels().select_between(squares, padded, -kInfinity, limit, positions);
    };
    if (limit_ == kInfinity && members.size() > count_) limit_ = cut(squares, padded, count_ / 4);
    const Selected below = select(limit_);
    if (below.count == 0 && lists_each_cluster_) {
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
    if (lists_each_cluster_) found_.push_back(least.node);
    if (size_ >= 2 * count_) trim(count_ / 4);
  }

  void end_round() {
    if (size_ > count_) trim(0);
    if (!std::exchange(is_first_round_, false) && (size_ - earlier_) * kWorthwhile < count_)
      usable_ = probed_;
    earlier_ = size_;
  }

  void summarize(Node node, Summary& summary) const {
    thread_local std::vector<Neighbor> sorted;
    sorted.resize(size_);
    for (std::size_t i = 0; i < size_; ++i) sorted[i] = {std::max(squares_[i], 0.0F), nodes_[i]};
    sort_neighbors(sorted);
    summary.keep(node, sorted);
    summary.reach = {static_cast<std::uint32_t>(probed_), limit_};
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

  std::mutex offering_;
  Probes probes_{};
  std::size_t count_ = 0;
  std::size_t usable_ = Probes().size();
  std::size_t probed_ = 0;
  std::size_t compared_ = 0;
  bool lists_each_cluster_ = false;
  bool is_shared_ = false;  ///< Between threads.
  bool is_first_round_ = true;
  float limit_ = kInfinity;
  // The nearest so far, of which the first are from earlier rounds.
  std::vector<float> squares_;
  std::vector<Node> nodes_;
  std::size_t size_ = 0;
  std::size_t earlier_ = 0;
  std::vector<Node> found_;  ///< At first only the nearest of each cluster.
};

void NeighborFinder::Summary::keep(Node node, std::span<const Neighbor> sorted) {
  std::size_t count = 0;
  for (const Neighbor& near : sorted) {
    if (near.node != node && count < kListed) nearest[count++] = near;
  }
  std::ranges::fill(std::span(nearest).subspan(count), Neighbor{kInfinity, node});
}

NeighborFinder::NeighborFinder(const VectorStore& vectors, const Rotation& rotation,
                               std::size_t size, std::uint64_t seed, const Job& job)
    : vectors_(vectors),
      rotation_(rotation),
      probes_(Probes().size() * sizeof(std::uint16_t), size, vectors.rows().spill()) {
  const std::size_t count = cluster_count(size, rotation.dim(), job.memory() / 3);
  const std::vector<Node> nodes = first_nodes(size);
  const std::size_t batch = std::max(kBuildBatchPerCluster * count, size / kNodesPerBatched);
  centroids_ = KMeans::train(
      vectors, Random(seed, Stream::clusters).sample(nodes, KMeans::kBatchRounds * batch), count,
      batch, job);
  std::vector<std::uint16_t> own(size);
  centroids_.rank(vectors, {}, nodes, job, [&](std::size_t node, std::span<float> scores) {
    std::array<std::uint16_t, Probes().size()> nearest;
    std::ranges::transform(nearest_of(scores, nearest.size()), nearest.begin(),
                           [](Neighbor near) { return static_cast<std::uint16_t>(near.node); });
    own[node] = nearest[0];
    probes_.write(node, std::as_bytes(std::span(nearest)));
  });
  std::vector<std::vector<Node>> assigned(count);
  for (const Node node : nodes) assigned[own[node]].push_back(node);

  const std::size_t readable =
      job.memory() / 6 / (rotation.dim() + kVisitorsAtOnce * sizeof(float));
  const std::size_t largest = std::max(
      std::min(std::max(kSmallCluster, kLargestOverMean * size / count), readable), kBatch);
  const std::size_t part = std::min(largest, kPartOverMean * size / count);
  first_parts_.push_back(0);
  for (std::vector<Node>& members : assigned) {
    split(members, members.size() > largest ? part : largest, job);
    is_part_.resize(members_.size(), members.size() > largest);
    first_parts_.push_back(static_cast<std::uint32_t>(members_.size()));
    members = std::vector<Node>();
  }
}

std::vector<float> NeighborFinder::mean_of(std::span<const Node> nodes) const {
  std::vector<double> sums(rotation_.dim());
  std::vector<float> point(sums.size());
  for (const Node node : nodes) {
    vectors_.embed_point(node, node, point.data());
    std::ranges::transform(sums, point, sums.begin(), std::plus());
  }
  std::ranges::transform(sums, point.begin(), [&](double sum) {
    return static_cast<float>(sum / static_cast<double>(nodes.size()));
  });
  return point;
}

// NOLINTNEXTLINE(misc-no-recursion)
void NeighborFinder::split(std::span<Node> members, std::size_t most, const Job& job) {
  if (members.size() <= most) {
    members_.emplace_back(members.begin(), members.end());
    return;
  }
  const std::array halves{members.first(members.size() / 2), members.subspan(members.size() / 2)};
  std::vector<std::pair<double, Node>> sides(members.size());
  for (std::size_t round = 0; round < 3; ++round) {
    const auto mean = [&](std::span<const Node> half) {
      return mean_of(
          Random(round, Stream::clusters)
              .sample(std::vector(half.begin(), half.end()), round == 0 ? 1 : kSplitSample));
    };
    const std::array means{mean(halves[0]), mean(halves[1])};
    job.uncounted().for_each(members.size(), kSearchGrain, [&](std::size_t i) {
      thread_local std::vector<float> point;
      point.assign(rotation_.dim(), 0);
      vectors_.embed_point(members[i], members[i], point.data());
      const auto to = [&](const std::vector<float>& other) {
        return kernels().squared_distance(point.data(), 1, other.data(), 1, point.size());
      };
      sides[i] = {to(means[0]) - to(means[1]), members[i]};
    });
    std::ranges::sort(sides);
    std::ranges::transform(sides, members.begin(), &std::pair<double, Node>::second);
  }
  for (const std::span<Node> half : halves) split(half, most, job);
}

NeighborFinder::Probes NeighborFinder::clusters_for(Node node) const {
  std::array<std::uint16_t, Probes().size()> nearest;
  std::memcpy(nearest.data(), probes_.row(node), sizeof nearest);
  Probes probes;
  std::size_t count = 0;
  std::vector<std::pair<double, std::uint32_t>> parts;
  for (auto next = nearest.begin(); count < probes.size(); ++next) {
    const std::uint32_t first = first_parts_[*next];
    const std::uint32_t end = first_parts_[*next + 1];
    if (end == first + 1) {
      probes[count++] = first;
      continue;
    }
    std::vector<float> point(rotation_.dim());
    vectors_.embed_point(node, node, point.data());
    parts.clear();
    for (std::uint32_t part = first; part < end; ++part)
      parts.emplace_back(
          kernels().squared_distance(point.data(), 1, centroid(part), 1, rotation_.dim()), part);
    std::ranges::sort(parts);
    for (std::size_t i = 0; i < parts.size() && count < probes.size(); ++i)
      probes[count++] = parts[i].second;
  }
  return probes;
}

std::size_t NeighborFinder::largest_cluster() const {
  return std::ranges::max_element(members_, {}, &std::vector<Node>::size)->size();
}

double NeighborFinder::usual_comparisons() const {
  return kComparedOverFourthRoot * std::pow(static_cast<double>(size()), 0.25);
}

double NeighborFinder::effort_to_meet(Node node, Node other) const {
  std::size_t compared = 0;
  for (const std::uint32_t cluster : clusters_for(node)) {
    if (std::ranges::binary_search(members_[cluster], other))
      return static_cast<double>(compared + 1) / usual_comparisons();
    compared += members_[cluster].size();
  }
  return kInfinity;
}

std::vector<Node> NeighborFinder::order(const Job& job) const {
  std::vector<Node> order;
  std::vector<float> point(centroids_.dim());
  std::vector<float> squares(centroids_.count());
  std::vector<Node> left = first_nodes(centroids_.count());
  for (auto next = left.begin(); !left.empty();) {
    for (std::size_t part = first_parts_[*next]; part < first_parts_[*next + 1]; ++part)
      order.insert(order.end(), members_[part].begin(), members_[part].end());
    centroids_.read(*next, point.data());
    const auto norm = static_cast<float>(kernels().dot(point.data(), point.data(), point.size()));
    centroids_.distances(point.data(), {&norm, 1}, squares.data());
    centroids_.to_scores(squares);
    left.erase(next);
    job.count();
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
    std::ranges::sort(members);
    first_panels_.push_back(panels);
    panels += divide_up(members.size(), kBatch);
  }
  const std::size_t dim = rotation_.dim();
  if (const Spill spill = probes_.spill()) panel_file_.emplace(*spill);
  panels_ = CodePanels(Grain::sq6, dim, panel_file_ ? 0 : panels);
  origins_ = Buffer<float>(members_.size() * dim);
  job.for_each(members_.size(), 4, [&](std::size_t cluster) { code(cluster); });
}

void NeighborFinder::code(std::size_t cluster) {
  const std::size_t dim = rotation_.dim();
  if (is_part_[cluster]) {
    std::ranges::copy(mean_of(members_[cluster]), &origins_[cluster * dim]);
  } else {
    std::vector<float> point(centroids_.dim());
    centroids_.read(std::ranges::upper_bound(first_parts_, cluster) - first_parts_.begin() - 1,
                    point.data());
    rotation_.apply(point.data(), &origins_[cluster * dim]);
  }
  const std::size_t panels = divide_up(members_[cluster].size(), kBatch);
  CodePanels staged(Grain::sq6, dim, panel_file_ ? panels : 0);
  CodeRows rows;
  std::span<const Node> left = members_[cluster];
  for (std::size_t panel = 0; panel < panels; ++panel) {
    const auto some = left.first(std::min(kBatch, left.size()));
    left = left.subspan(some.size());
    const Buffer<float> points = rotation_.apply_to_all(vectors_, some);
    rows.reset(Grain::sq6, dim, kBatch);
    for (std::size_t i = 0; i < some.size(); ++i)
      add_offset(rows, cluster, some[i], &points[i * dim]);
    panel_file_ ? staged.write(panel, rows.rows())
                : panels_.write(first_panels_[cluster] + panel, rows.rows());
  }
  if (panel_file_) {
    panel_file_->write(first_panels_[cluster] * staged.panel_bytes(), staged.bytes().data(),
                       panels * staged.panel_bytes());
  }
}

void NeighborFinder::add_offset(CodeRows& rows, std::size_t cluster, Node node,
                                const float* rotated) const {
  if (!is_part_[cluster]) {
    rows.add(rotated, centroid(cluster));
    return;
  }
  std::vector<float> offset(rotation_.dim());
  vectors_.embed_point(node, node, offset.data());
  std::transform(offset.begin(), offset.end(), centroid(cluster), offset.begin(), std::minus());
  rotation_.apply(offset.data(), offset.data());
  rows.add(offset.data());
}

void NeighborFinder::compare(std::size_t cluster, std::span<const Node> nodes,
                             const Buffer<float>& points, std::span<const std::uint32_t> visitors,
                             std::span<Search> searches, CodePanels& read) const {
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
    for (std::size_t row = 0; row < some.size(); ++row) {
      // A far cluster's visitors lie scattered, and have left the cache since their last visit.
      const std::uint32_t upcoming = visitors[std::min(row + 1, visitors.size() - 1)];
      prefetch(&points[upcoming * dim], dim * sizeof(float));
      prefetch(&searches[some[row]], sizeof(Search));
      add_offset(rows, cluster, nodes[some[row]], &points[some[row] * dim]);
    }
    panels.distances(rows.rows(), first, columns / kBatch, squares.data());
    for (std::size_t row = 0; row < some.size(); ++row)
      searches[some[row]].offer(members_[cluster], &squares[row * columns], positions.data());
    visitors = visitors.subspan(some.size());
  }
}

std::vector<NeighborFinder::Search> NeighborFinder::search(std::span<const Node> nodes,
                                                           const Task& task, const Job& job,
                                                           std::span<Summary> summaries) const {
  const std::size_t dim = rotation_.dim();
  const Job silent = job.silent();
  Buffer<float> points(nodes.size() * dim);
  std::vector<Search> searches(nodes.size());
  silent.for_each(nodes.size(), kSearchGrain, [&](std::size_t i) {
    rotation_.apply_to(vectors_, nodes[i], nodes[std::min(i + 1, nodes.size() - 1)],
                       &points[i * dim]);
    searches[i].start(clusters_for(nodes[i]), task, job.threads() > 1);
  });
  std::vector<CodePanels> reads(job.threads());
  for (CodePanels& read : reads)
    read = CodePanels(Grain::sq6, dim, panel_file_ ? divide_up(largest_cluster(), kBatch) : 0);

  const auto most = static_cast<std::size_t>(task.effort * usual_comparisons());
  std::vector<std::vector<std::uint32_t>> visitors(members_.size());
  for (std::size_t rounds_left = task.rounds; rounds_left-- > 0;) {
    for (std::uint32_t i = 0; i < nodes.size(); ++i) {
      for (const std::uint32_t cluster : searches[i].next_clusters(most >> rounds_left, members_))
        visitors[cluster].push_back(i);
    }
    std::atomic<std::size_t> next{0};
    silent.for_each(reads.size(), 1, [&](std::size_t thread) {
      for (std::size_t cluster = next++; cluster < visitors.size(); cluster = next++) {
        compare(cluster, nodes, points, visitors[cluster], searches, reads[thread]);
        visitors[cluster].clear();
      }
    });
    silent.for_each(nodes.size(), kSearchGrain, [&](std::size_t i) { searches[i].end_round(); });
    job.count();
  }
  for (std::size_t i = 0; i < summaries.size(); ++i) searches[i].summarize(nodes[i], summaries[i]);
  return searches;
}

void NeighborFinder::summarize(std::span<const Node> nodes, double effort,
                               std::span<Summary> summaries) const {
  static_cast<void>(search(nodes, {kListed, effort, 1, false}, Job(1), summaries));
}

std::vector<std::vector<Node>> NeighborFinder::find(std::span<const Node> nodes, std::size_t count,
                                                    const Job& job,
                                                    std::span<Summary> summaries) const {
  std::vector<Search> searches = search(nodes, {count, 1, kSearchRounds, true}, job, summaries);
  std::vector<std::vector<Node>> found;
  for (std::size_t i = 0; i < nodes.size(); ++i)
    std::erase(found.emplace_back(searches[i].take()), nodes[i]);
  return found;
}

}  // namespace deltaemg
