// The rows are settled in order, a block at a time. Only the block's kept rows search, and only
// among the rows that none has claimed, so the more rows repeat others, the less there is to do.
#include <algorithm>

#include "base/mutex.hpp"
#include "jobs/radius_job.hpp"

namespace deltaemg {
namespace jobs {
namespace {

constexpr std::size_t kBlock = 1024;
/// A row that finds so many may lie in a clump that spans many clusters, so it scans them all. Few
/// rows can, since each takes that many out.
constexpr std::size_t kHitsOfAClump = 128;

class DuplicatesJob : RadiusJob {
 public:
  DuplicatesJob(const JobInput& vectors, double within, const JobOptions& chosen)
      : RadiusJob(vectors, within, chosen, 2 * (sizeof(Id) + sizeof(float))) {}

  Duplicates run() {
    // In a random order, a row is kept if it comes before all of its partners.
    double kept = 0;
    for (const SampledRow& one : sample)
      kept += static_cast<double>(table.rows.rows) / static_cast<double>(sample.size()) /
              (one.count + 1);
    const auto attempt = [&](const StoredRows& stored, const ScanDepth& depth, const Job& part) {
      sweep(part, [&](std::span<const Node> keeping) { scan_open(stored, depth, keeping, part); });
      return measured_recall(part);
    };
    const std::optional<JobReport> report = scan(kept, 4 * kHitsOfAClump, attempt);
    if (!report) sweep(job, [&](std::span<const Node> keeping) { compare_open(keeping); });

    Duplicates answer{report.value_or(JobReport()), std::vector<Id>(table.rows.rows),
                      std::vector<float>(table.rows.rows), nearest_of_sample(sample)};
    for (Node node = 0; node < size(); ++node) {
      const Neighbor own = original_of_copies(node);
      for (std::size_t i = 0; i < copies.count(node); ++i) {
        const std::size_t row = copies.row(node, i);
        const Neighbor original = i == 0 ? originals_[node] : own;
        answer.kept[row] =
            original.node == kNoNode ? static_cast<Id>(row) : copies.row(original.node);
        answer.distances[row] = original.square;
      }
    }
    job.finish();
    return answer;
  }

 private:
  /// That of all but the node's first row.
  [[nodiscard]] Neighbor original_of_copies(Node node) const {
    if (!is_kept(node) || copies.count(node) == 1) return originals_[node];
    const double distance = own_distance(node);
    return is_within(distance, radius) ? Neighbor{static_cast<float>(distance), node}
                                       : originals_[node];
  }
  [[nodiscard]] bool is_kept(Node node) const { return originals_[node].node == kNoNode; }

  /// The earliest original wins.
  void claim(Node node, Node original, double distance) {
    if (original < originals_[node].node)
      originals_[node] = {static_cast<float>(distance), original};
  }

  /// `search` must claim the open nodes within the radius of those that are kept. Where it finds
  /// that one of those repeats an earlier node after all, it claims that one in their place.
  void sweep(const Job& part, const std::function<void(std::span<const Node>)>& search) {
    originals_.assign(size(), {0, kNoNode});
    unclaimed_ = Bitmap(size());
    for (std::size_t node = 0; node < size(); ++node) unclaimed_.set(node);
    unclaimed_count_ = size();
    settled_ = 0;
    part.begin(stage::kComparing, size());
    std::vector<Node> block;
    while (settled_ < size() || !block.empty()) {
      const Node before = settled_;
      for (; settled_ < size() && block.size() < kBlock; ++settled_) {
        if (is_kept(settled_)) block.push_back(settled_);
      }
      const std::vector<Node> keeping = settle(block, part);
      search(keeping);
      // A node whose original has lost its place goes into the next block.
      std::erase_if(block,
                    [&](Node node) { return is_kept(node) || is_kept(originals_[node].node); });
      for (const Node node : block) {
        originals_[node] = {0, kNoNode};
        unclaimed_.set(node);
        ++unclaimed_count_;
      }
      part.count(settled_ - before);
    }
  }

  /// Searches pass over the node from now on.
  void close(Node node) {
    unclaimed_count_ -= unclaimed_.test(node) ? 1 : 0;
    unclaimed_.reset(node);
  }

  /// Among themselves, exactly. It returns those that are kept.
  std::vector<Node> settle(std::span<const Node> block, const Job& part) {
    std::vector<std::vector<Neighbor>> later(block.size());
    const RowSource rows = copies.nodes().select(block);
    const auto visit = [&](std::size_t query, Product::Candidates& near) {
      for (std::size_t i = 0; i < near.size(); ++i) {
        if (near.row(i) <= query) continue;
        if (const double distance = near.distance(i); is_within(distance, radius))
          later[query].push_back({static_cast<float>(distance), block[near.row(i)]});
      }
    };
    Product(space, rows).run(rows, radius, visit, part.uncounted());
    std::vector<Node> keeping;
    for (std::size_t i = 0; i < block.size(); ++i) {
      if (!is_kept(block[i])) {
        close(block[i]);
        continue;
      }
      keeping.push_back(block[i]);
      for (const auto [distance, node] : later[i]) claim(node, block[i], distance);
    }
    return keeping;
  }

  void compare_open(std::span<const Node> keeping) {
    std::vector<Node> open;
    for (Node node = settled_; node < size(); ++node) {
      if (is_kept(node)) open.push_back(node);
    }
    const auto visit = [&](std::size_t query, Product::Candidates& near) {
      for (std::size_t i = 0; i < near.size(); ++i) {
        const Node node = open[near.row(i)];
        if (!is_kept(node)) continue;
        if (const double distance = near.distance(i); is_within(distance, radius))
          claim(node, keeping[query], distance);
      }
    };
    Product(space, copies.nodes().select(keeping))
        .run(copies.nodes().select(open), radius, visit, job.uncounted());
  }

  void scan_open(const StoredRows& stored, const ScanDepth& depth, std::span<const Node> keeping,
                 const Job& part) {
    Mutex mutex;
    std::vector<Node> claimed;
    std::vector<Node> in_clumps;
    const auto scan_for = [&](std::span<const Node> queries, bool is_deep) {
      const auto take = [&](std::size_t query, std::span<const Hit> hits) {
        if (hits.empty()) return;
        const Node own = queries[query];
        const Hit first = *std::ranges::min_element(hits, {}, &Hit::id);
        const MutexLock guard(mutex);
        if (!is_deep && hits.size() >= kHitsOfAClump) return in_clumps.push_back(own);
        const auto claim_once = [&](Node node, Node original, double distance) {
          if (is_kept(node)) claimed.push_back(node);
          claim(node, original, distance);
        };
        // That node's own scan has missed this one.
        if (first.id < own) return claim_once(own, static_cast<Node>(first.id), first.distance);
        for (const Hit& hit : hits) {
          if (hit.id >= settled_) claim_once(static_cast<Node>(hit.id), own, hit.distance);
        }
      };
      const Eligible open{&unclaimed_, unclaimed_count_, divide_up(size(), kTileRows)};
      stored.scan(copies.nodes().select(queries), {.radius = radius},
                  is_deep ? ScanDepth::deep() : depth, take, part.uncounted(), &open);
    };
    scan_for(keeping, false);
    scan_for(std::exchange(in_clumps, {}), true);
    for (const Node node : claimed) close(node);
  }

  /// Of the sampled rows that have an earlier kept row within the radius, the share that are not
  /// kept.
  [[nodiscard]] std::optional<double> measured_recall(const Job& part) const {
    double marked = 0;
    std::vector<Node> doubtful;
    for (const SampledRow& one : sample) {
      const Node node = copies.node_of(one.row);
      const Neighbor original =
          one.row == copies.row(node) ? originals_[node] : original_of_copies(node);
      if (original.node != kNoNode) {
        ++marked;
      } else if (one.count > 0) {
        doubtful.push_back(node);
      }
    }
    std::vector<Node> kept;
    for (Node node = 0; node < size(); ++node) {
      if (is_kept(node)) kept.push_back(node);
    }
    std::vector<std::uint8_t> is_missed(doubtful.size());
    const RowSource queries = copies.nodes().select(doubtful);
    const auto pass = [&](std::size_t first, std::size_t count, const Job& own) {
      const auto visit = [&](std::size_t query, Product::Candidates& near) {
        for (std::size_t i = 0; i < near.size() && kept[near.row(i)] < doubtful[first + query]; ++i)
          is_missed[first + query] |= is_within(near.distance(i), radius) ? 1 : 0;
      };
      Product(space, slice_of(queries, first, count))
          .run(copies.nodes().select(kept), radius, visit, own);
    };
    in_passes(doubtful.size(), Product::queries_at_once(space, 0, part), kept.size(),
              part.uncounted(), pass);
    const double all = marked + static_cast<double>(std::ranges::count(is_missed, 1));
    return all > 0 ? std::optional(marked / all) : std::nullopt;
  }

  /// For each node: the kept one that it repeats, with the metric's distance; or kNoNode.
  std::vector<Neighbor> originals_;
  Node settled_ = 0;  ///< The nodes from here on that none has claimed are *open*.
  Bitmap unclaimed_;  ///< The open nodes and the kept ones, as scans see them.
  std::size_t unclaimed_count_ = 0;
};

}  // namespace
}  // namespace jobs

Duplicates duplicates(const JobInput& vectors, double radius, const JobOptions& options) {
  return jobs::DuplicatesJob(vectors, radius, options).run();
}

}  // namespace deltaemg
