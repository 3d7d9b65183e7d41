// The index as one search call sees it, for as long as it holds the readers' lock.
#pragma once

#include <bit>
#include <memory>

#include "index/query/search_call.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {

class SearchView {
 public:
  /// A filter's ids may have to be matched to nodes again, so its stay is always lengthy. A call
  /// tells one of its views how many `queries` it has.
  explicit SearchView(const SearchCall& call, Stay stay = Stay::brief, std::size_t queries = 0)
      : call_(call),
        reader_(call.shared, call.restriction.any() ? Stay::lengthy : stay),
        selection_(call.restriction.select(state(), {fewest_estimated(call), queries})),
        // A budget has no room for them.
        gathered_(selection_ && call.is_audited() && state().residence.spare == kUnlimited
                      ? state().gatherer.clusters_for(selection_, state().corpus(), queries)
                      : nullptr),
        corpus_(state().corpus(gathered_.get())),
        masked_(call.restriction.masked(selection_, state())),
        eligible_(masked_ ? Eligible::of(*masked_, corpus_.graph.live()) : corpus_.everything()) {}

  [[nodiscard]] const State& state() const { return reader_.state(); }
  [[nodiscard]] bool is_gathered() const { return gathered_ != nullptr; }
  [[nodiscard]] const Corpus& corpus() const { return corpus_; }
  [[nodiscard]] const Eligible& eligible() const { return eligible_; }
  /// Masked rows count as tombstones, for as long as a calibration outlasts those.
  [[nodiscard]] bool filtered() const {
    return selection_ ? corpus_.is_filtered(eligible_)
                      : eligible_.count < corpus_.graph.live_count() / 3 * 2;
  }
  [[nodiscard]] CostModel costs() const { return {corpus_, eligible_}; }
  [[nodiscard]] const Calibration& calibration() const { return reader_.state().calibration(); }

  /// Without the audit, a query must get the same answer alone as in a batch.
  [[nodiscard]] bool is_lone() const {
    return call_.is_audited() && call_.queries.rows < kFewestQueriesAtOnce &&
           costs().walk_penalty(true) != costs().walk_penalty();
  }
  /// As in Promise.
  [[nodiscard]] std::uint8_t thinning() const {
    const std::size_t ratio =
        corpus_.graph.live_count() / std::max<std::size_t>(eligible_.count, 1);
    return static_cast<std::uint8_t>(filtered() ? std::bit_width(ratio) : 0);
  }
  /// What the calibration says, where the call names a calibrated accuracy.
  [[nodiscard]] Basis calibrated() const {
    const SearchOptions& options = call_.options;
    Basis basis;
    if (call_.wanted.k > 0) {
      basis = calibration().for_search(options, call_.wanted.k, thinning(),
                                       costs().walk_penalty(is_lone()));
    } else if (!options.max_error) {
      basis = calibration().for_radius(call_.wanted.reach(corpus_.graph.space(), 1),
                                       options.recall.value_or(kDefaultRecall), thinning());
    }
    if (is_gathered()) basis.setting.cost /= static_cast<float>(costs().thinning());
    return basis;
  }

 private:
  /// Any other search must give the same answer whatever came before it.
  static std::size_t fewest_estimated(const SearchCall& call) {
    constexpr std::size_t kNodesPerRank = 8;
    return call.is_audited() ? kNodesPerRank * std::max(call.wanted.k, kSteadyRank) : kUnlimited;
  }

  const SearchCall& call_;
  Reader reader_;
  Selection::Shared selection_;
  std::shared_ptr<const Clusters> gathered_;
  Corpus corpus_;
  Selection::Shared masked_;
  Eligible eligible_;
};

}  // namespace deltaemg
