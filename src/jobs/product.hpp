// The exact way: a matrix product of some queries with rows that stream past. It stores nothing of
// the rows. Proven bounds from their codes leave few distances to take in double precision.
#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <vector>

#include "base/mutex.hpp"
#include "codes/rotation.hpp"
#include "search/ranker.hpp"

namespace deltaemg::jobs {

/// The space in which to compare queries with those rows, given the surveys of both.
Space product_space(Metric metric, const RowSource& rows, const Survey& of_rows,
                    const Survey& of_queries);

/// As in `Index::within`, a distance that rounds to the radius as a float is within it.
inline bool is_within(double distance, double radius) {
  return distance <= radius || static_cast<float>(distance) <= radius;
}

class Product {
  struct Worker;

 public:
  /// Those of a few rows that may lie within one query's reach, in ascending order.
  class Candidates {
   public:
    [[nodiscard]] std::size_t size() const { return places_.size(); }
    [[nodiscard]] std::size_t row(std::size_t i) const { return first_row_ + places_[i]; }
    /// A lower bound, in the units of `limit`.
    [[nodiscard]] float bound(std::size_t i) const { return bounds_[places_[i]]; }
    /// A candidate whose bound is this or more lies beyond that distance.
    [[nodiscard]] float limit(double distance) const { return product_.limit(query_, distance); }
    /// In the metric's units.
    double distance(std::size_t i);
    /// No row beyond that distance is wanted from now on.
    void shorten_reach(double distance) { product_.limits_[query_] = limit(distance); }

   private:
    friend class Product;
    Candidates(Product& product, Worker& worker, std::size_t query, std::size_t first_row,
               std::span<const float> bounds, std::span<const std::uint32_t> places)
        : product_(product),
          worker_(worker),
          query_(query),
          first_row_(first_row),
          bounds_(bounds),
          places_(places) {}

    Product& product_;
    Worker& worker_;
    std::size_t query_;
    std::size_t first_row_;
    std::span<const float> bounds_;
    std::span<const std::uint32_t> places_;
  };
  /// No two calls for one query run at once. A row meets the queries in their order, on one thread.
  using Visit = std::function<void(std::size_t query, Candidates&)>;

  /// How many queries should share a pass, if the caller keeps so many bytes for each.
  static std::size_t queries_at_once(const Space& space, std::size_t kept_bytes, const Job& job);

  /// The space must outlive it.
  Product(const Space& space, const RowSource& queries);

  /// Each query's reach starts at `radius`. It counts the rows.
  void run(const RowSource& rows, double radius, const Visit& visit, const Job& job);

 private:
  [[nodiscard]] float limit(std::size_t query, double distance) const;
  void multiply(Worker& worker, const RowSource& rows, std::size_t first, const Visit& visit);

  const Space& space_;
  Rotation rotation_;
  Buffer<float> given_;
  std::vector<double> norms_;
  std::vector<std::atomic<float>> limits_;
  std::vector<Mutex> visiting_;
};

/// Calls `take(query, hits)`, on any thread, with each query's k nearest rows in order. It counts
/// the queries.
void exact_nearest(const Space& space, const RowSource& queries, const RowSource& rows,
                   std::size_t k,
                   const std::function<void(std::size_t, std::span<const Hit>)>& take,
                   const Job& job);

/// Calls `work(first, count, part)` for a few of so many queries at a time. `part` counts the rows
/// of one pass as those queries.
void in_passes(std::size_t queries, std::size_t at_once, std::size_t rows, const Job& job,
               const std::function<void(std::size_t, std::size_t, const Job&)>& work);

}  // namespace deltaemg::jobs
