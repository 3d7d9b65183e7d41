// The index as one search call sees it, for as long as it holds the readers' lock.
#pragma once

#include <memory>

#include "index/query/search_call.hpp"
#include "search/cost_model.hpp"

namespace deltaemg {

class SearchView {
 public:
  /// A filter's ids may have to be matched to nodes again, so its stay is always lengthy.
  explicit SearchView(const SearchCall& call, Stay stay = Stay::brief)
      : call_(call),
        reader_(call.shared, call.restriction.any() ? Stay::lengthy : stay),
        corpus_(reader_.state().corpus()),
        selection_(call.restriction.select(reader_.state())),
        eligible_(selection_ ? Eligible{&selection_->nodes, selection_->count, selection_->tiles}
                             : corpus_.everything()) {}

  [[nodiscard]] const State& state() const { return reader_.state(); }
  [[nodiscard]] const FlatMap* allowed() const {
    return call_.restriction.allowed(selection_.get());
  }
  [[nodiscard]] const Corpus& corpus() const { return corpus_; }
  [[nodiscard]] const Eligible& eligible() const { return eligible_; }
  [[nodiscard]] bool filtered() const { return corpus_.is_filtered(eligible_); }
  [[nodiscard]] CostModel costs() const { return {corpus_, eligible_}; }
  [[nodiscard]] const Calibration& calibration() const { return reader_.state().calibration(); }

  /// What the calibration says, where the call names a calibrated accuracy.
  [[nodiscard]] Setting calibrated() const {
    Setting setting =
        calibration().for_search(call_.options, call_.wanted.k, filtered(), costs().walk_penalty());
    setting.cost *= static_cast<float>(costs().thinning());
    return setting;
  }

 private:
  const SearchCall& call_;
  Reader reader_;
  Corpus corpus_;
  std::shared_ptr<const Selection> selection_;
  Eligible eligible_;
};

}  // namespace deltaemg
