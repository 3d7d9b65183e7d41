#include <algorithm>
#include <cmath>

#include "base/mutex.hpp"
#include "base/sizes.hpp"
#include "jobs/radius_job.hpp"

namespace deltaemg {
namespace jobs {
namespace {

/// In the answer, and twice in a list that grows.
constexpr double kBytesPerPair = 48;

/// Of nodes or of rows, with i < j.
struct Pair {
  std::uint32_t i;
  std::uint32_t j;
  float distance;
  friend auto operator<=>(const Pair&, const Pair&) = default;
};

class PairsJob : RadiusJob {
 public:
  PairsJob(const JobInput& vectors, double within, const JobOptions& chosen)
      : RadiusJob(vectors, within, chosen, 0),
        room_(std::min(usable_memory(), chosen.memory.value_or(kUnlimited))) {}

  NearPairs run() {
    double partners = 0;
    for (const SampledRow& one : sample) partners += one.count / static_cast<double>(sample.size());
    const auto rows = static_cast<double>(table.rows.rows);
    require_room(std::max(rows * std::min(partners, rows - 1) / 2, pairs_of_copies()), "about ");

    const auto attempt = [&](const StoredRows& stored, const ScanDepth& depth, const Job& part) {
      scan_all(stored, depth, part);
      return measured_recall();
    };
    const std::optional<JobReport> report = scan(static_cast<double>(size()), kInfinity, attempt);
    if (!report) compare_all();

    expand_copies();
    NearPairs answer{report.value_or(JobReport()), {}, {}, {}};
    answer.i.reserve(found_.size());
    answer.j.reserve(found_.size());
    answer.distances.reserve(found_.size());
    for (const Pair& pair : found_) {
      answer.i.push_back(pair.i);
      answer.j.push_back(pair.j);
      answer.distances.push_back(pair.distance);
    }
    job.finish();
    return answer;
  }

 private:
  void require_room(double count, const char* how_many) const {
    if (count * kBytesPerPair <= static_cast<double>(room_)) return;
    const auto bytes = static_cast<std::size_t>(std::min(count * kBytesPerPair, 0x1p62));
    throw OutOfMemory(
        std::string(how_many) + std::to_string(std::llround(count)) +
        " pairs lie within this radius, which need " + format_bytes(bytes) + ", but " +
        (room_ == options.memory ? "the budget is " : "this process can have at most ") +
        format_bytes(room_) + ": choose a smaller radius, or use duplicates");
  }

  [[nodiscard]] bool has_own_pairs(std::size_t node) const {
    return copies.count(node) > 1 && is_within(own_distance(node), radius);
  }

  /// A sample may miss the one vector that has many.
  [[nodiscard]] double pairs_of_copies() const {
    double total = 0;
    for (std::size_t node = 0; node < size(); ++node) {
      const auto count = static_cast<double>(copies.count(node));
      if (has_own_pairs(node)) total += count * (count - 1) / 2;
    }
    return total;
  }

  /// `share` is how much of a pair each of them is, where both of its ends may find it.
  void add(std::span<const Pair> some, double share) {
    const MutexLock guard(mutex_);
    for (const Pair& pair : some)
      rows_found_ += share * static_cast<double>(copies.count(pair.i) * copies.count(pair.j));
    require_room(rows_found_, "more than ");
    found_.insert(found_.end(), some.begin(), some.end());
  }

  void start_afresh() {
    found_.clear();
    rows_found_ = 0;
  }

  void compare_all() {
    start_afresh();
    job.begin(stage::kComparing, size());
    const auto pass = [&](std::size_t first, std::size_t count, const Job& part) {
      const auto visit = [&](std::size_t query, Product::Candidates& near) {
        thread_local std::vector<Pair> some;
        some.clear();
        for (std::size_t i = 0; i < near.size(); ++i) {
          if (near.row(i) <= query) continue;
          if (const double distance = near.distance(i); is_within(distance, radius)) {
            some.push_back({static_cast<Node>(first + query),
                            static_cast<Node>(first + near.row(i)), static_cast<float>(distance)});
          }
        }
        if (!some.empty()) add(some, 1);
      };
      Product(space, slice_of(copies.nodes(), first, count))
          .run(slice_of(copies.nodes(), first, size() - first), radius, visit, part);
    };
    in_passes(size(), Product::queries_at_once(space, 0, job), size(), job, pass);
  }

  void scan_all(const StoredRows& stored, const ScanDepth& depth, const Job& part) {
    start_afresh();
    const std::vector<Node> order = stored.order();
    const auto take = [&](std::size_t query, std::span<const Hit> hits) {
      thread_local std::vector<Pair> some;
      some.clear();
      for (const Hit& hit : hits) {
        const auto [i, j] = std::minmax({order[query], static_cast<Node>(hit.id)});
        if (i != j) some.push_back({i, j, static_cast<float>(hit.distance)});
      }
      if (!some.empty()) add(some, 0.5);
    };
    part.begin(stage::kComparing, size());
    stored.scan(copies.nodes().select(order), {.radius = radius}, depth, take, part);
    std::ranges::sort(found_);
    const auto are_one = [](const Pair& a, const Pair& b) { return a.i == b.i && a.j == b.j; };
    found_.erase(std::unique(found_.begin(), found_.end(), are_one), found_.end());
  }

  [[nodiscard]] std::optional<double> measured_recall() const {
    double all = 0;
    double missed = 0;
    for (const SampledRow& one : sample) {
      all += one.count;
      for (const Node partner : one.partners) {
        const std::pair nodes = std::minmax({copies.node_of(one.row), copies.node_of(partner)});
        if (nodes.first != nodes.second &&
            !std::ranges::binary_search(found_, nodes, {},
                                        [](const Pair& pair) { return std::pair(pair.i, pair.j); }))
          missed += one.count / static_cast<double>(one.partners.size());
      }
    }
    return all > 0 ? std::optional(1 - missed / all) : std::nullopt;
  }

  /// From pairs of nodes to pairs of rows, in order.
  void expand_copies() {
    if (size() < table.rows.rows) {
      for (Node node = 0; node < size(); ++node) {
        if (has_own_pairs(node))
          found_.push_back({node, node, static_cast<float>(own_distance(node))});
      }
      for (const auto [i, j, distance] : std::exchange(found_, {})) {
        for (std::size_t a = 0; a < copies.count(i); ++a) {
          for (std::size_t b = i == j ? a + 1 : 0; b < copies.count(j); ++b) {
            const auto [first, second] = std::minmax({copies.row(i, a), copies.row(j, b)});
            found_.push_back({first, second, distance});
          }
        }
      }
    }
    if (!std::ranges::is_sorted(found_)) std::ranges::sort(found_);
  }

  std::size_t room_;
  Mutex mutex_;
  std::vector<Pair> found_;
  double rows_found_ = 0;  ///< The pairs of rows that those stand for, at least.
};

}  // namespace
}  // namespace jobs

NearPairs pairs(const JobInput& vectors, double radius, const JobOptions& options) {
  return jobs::PairsJob(vectors, radius, options).run();
}

}  // namespace deltaemg
