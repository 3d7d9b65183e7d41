// The audit of the searches that share one pool of traces: which search the evidence vouches for,
// and which queries to check. docs/internals/calibration.md has the method. This class only
// decides: it reads no vector and no clock.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <optional>
#include <span>
#include <vector>

#include "accuracy/evidence.hpp"
#include "base/flat_map.hpp"
#include "base/random.hpp"

namespace deltaemg {

/// What a calibrated search has promised.
struct Promise {
  static Promise of(const SearchOptions& options, std::size_t k);

  /// With the next stricter of kLosses and kErrors, so that there are few promises to fit. It
  /// allows no loss where none of those is as strict.
  [[nodiscard]] Promise on_grid() const;
  [[nodiscard]] Goal goal() const;
  /// A search that keeps it for any query and any filter, with no sample: a scan of all clusters.
  [[nodiscard]] Setting unsampled() const;
  /// Its places among a trace's rules: the one that it stops by, and the one that has its features.
  [[nodiscard]] std::size_t rule() const { return rung_index(k); }
  [[nodiscard]] std::size_t profiled_rule() const { return profiled_rung(k); }

  friend bool operator==(const Promise&, const Promise&) = default;

  double allowed;            ///< The mean loss: 1 − recall, or 1 − confidence.
  double max_error;          ///< Negative under `recall`.
  std::uint32_t k;           ///< 0 for a radius.
  std::uint8_t thinning;     ///< 0 without a filter; then 1 more each time the share halves.
  std::uint8_t is_gathered;  ///< Whether the filter has clusters of its own.
  std::uint8_t adapts;  ///< Whether it goes by real queries even where they are like the sample.
  std::uint8_t is_lone =
      0;  ///< Whether its queries come alone, where that changes what is cheapest.
};

/// What the index says of a promise.
struct Baseline {
  Basis calibrated;
  float spread;
  double scan_cost;  ///< Of the proven scan, which answers where a setting costs more.
  double deep_cost;
  double walk_penalty;
  std::uint64_t revision;
};

struct Verdict {
  Setting setting;
  float edge;        ///< A query whose distance proves to be beyond this is answered again.
  std::size_t rows;  ///< It should be asked again after so many queries.
  std::uint64_t era;
  /// Nothing is vouched for yet, so queries should be checked before they are answered.
  bool awaits_checks = false;
  double missed = 0;  ///< The share of the true neighbours that the setting misses in the traces.
};

/// The stop rules of the traces for such promises, up to that place.
std::vector<StopRule> rules_for(const Promise& promise, float spread, std::size_t last);

/// An *era* lasts while the queries stay of one sort. Only its own traces are evidence.
class Monitor {
 public:
  /// What outlives the process.
  struct Tightened {
    Promise promise;
    Basis basis;
  };

  /// `eras` numbers them, across all monitors.
  Monitor(std::uint64_t seed, std::uint64_t& eras);

  Verdict verdict(const Promise& promise, const Baseline& baseline);
  /// A few queries are no evidence on others, however often they come. But each one's own trace
  /// shows what it needs, for as long as the index stays the same.
  [[nodiscard]] Setting enough_for(const Promise& promise,
                                   std::span<const Observation> checked) const;
  [[nodiscard]] std::uint64_t era() const { return era_; }

  /// Takes a query, answered or not, which may end the era. Returns whether to check it.
  bool observe(const Promise& promise, const Observation& observation);
  /// Whether it is a query that comes so often that it may outweigh the others, and whose own trace
  /// shows that the setting is not enough.
  [[nodiscard]] bool fails_hot(const Promise& promise, const Setting& used,
                               const Observation& observation) const;
  /// The last rule that such a query's trace should have, and whether to price the n-th next one.
  [[nodiscard]] std::size_t last_rule(const Promise& promise) const;
  [[nodiscard]] bool prices(std::size_t next) const { return is_priced(recorded_ + next); }
  /// This too may end the era. `cost` is that of the whole check.
  void record(const Promise& promise, const Observation& observation, Trace trace, double cost);

  [[nodiscard]] std::vector<Tightened> tightened() const;
  void restore(const Tightened& saved) { restored_.push_back(saved); }

 private:
  /// How the era's queries stand to those that the given settings were fitted to.
  enum class Stance : std::uint8_t { undecided, alike, unlike };

  struct Entry {
    Promise promise;
    ShortfallTest shortfall;
    double stretch;  ///< By what share misses lengthen its answers' distances, on average.
    Baseline baseline{};
    Basis given{};              ///< The calibration's, or the one that was saved.
    Basis own{};                ///< Fitted to the era's traces,
    std::size_t fitted_at = 0;  ///< when so many had been recorded.
    double missed = 0;          ///< By the basis in force, summed over so many traces.
    std::size_t scored = 0;
    std::size_t traced = 0;  ///< How many traces have had its rule.
    bool learns = true;      ///< Whether more traces would make its searches much cheaper.
    /// What a provisional setting costs on the traces. Infinite where it loses too much there.
    float given_cost = 0;
    bool falls_short = false;  ///< Whether the traces show that the calibration does.
  };

  struct Origin {
    std::uint64_t fingerprint;
    std::uint64_t revision;  ///< Of the index.
  };

  [[nodiscard]] bool takes_given(const Entry& entry) const;
  [[nodiscard]] const Basis& basis_of(const Entry& entry) const {
    return takes_given(entry) ? entry.given : entry.own;
  }
  [[nodiscard]] bool fits_own(const Entry& entry) const {
    return entry.given.is_provisional || !takes_given(entry);
  }
  [[nodiscard]] bool is_vouched(const Entry& entry) const;
  [[nodiscard]] bool awaits_evidence(const Entry& entry) const;
  /// Null unless it has one that serves that promise.
  [[nodiscard]] const Trace* trace_of(std::uint64_t fingerprint, const Promise& promise) const;
  /// Whether there is one, of the index as it is now.
  [[nodiscard]] bool is_current(const Trace* trace, const Entry& entry) const;
  [[nodiscard]] double chance_of_check(const Entry& entry) const;
  void fit(Entry& entry);
  /// The queries are not those that the entry's basis was fitted to.
  void note_change(const Entry& entry, bool has_fallen_short);
  void start_era(Stance stance);
  void keep(Origin origin, Trace trace);
  void watch(Entry& entry, const Features& features, double stretch);

  std::uint64_t& eras_;
  Random random_;
  std::list<Entry> entries_;  ///< The latest used first.
  std::vector<Tightened> restored_;
  std::size_t deepest_rule_ = 0;

  // Of the era.
  std::uint64_t era_ = 0;
  Stance stance_ = Stance::undecided;
  DriftTest drift_;
  std::vector<Trace> traces_;
  std::vector<Origin> origins_;  ///< One for each of those.
  FlatMap places_;               ///< From fingerprints to their places.
  std::size_t recorded_ = 0;
  /// For each recent fingerprint: when it last came, and below that its streak of quick returns.
  FlatMap seen_;
  std::vector<std::uint64_t> hot_;  ///< Those that have had a long streak.
  std::uint64_t queries_ = 0;

  // Running means, in expansions.
  std::uint64_t answers_ = 0;
  double query_cost_ = 0;
  double check_cost_ = 0;
};

}  // namespace deltaemg
