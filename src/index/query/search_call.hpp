// One call of `search` or `within`: its rows in blocks, and the audit around their answers.
#pragma once

#include <functional>

#include "index/options.hpp"
#include "index/query/restriction.hpp"
#include "index/shared_state.hpp"
#include "search/searcher.hpp"

namespace deltaemg {

/// As Deliver, with the state that the answer came from.
using TakeAnswer =
    std::function<void(const State&, std::size_t row, std::span<const Hit>, float error_bound)>;

struct SearchCall {
  [[nodiscard]] bool is_audited() const {
    return is_calibrated(options) && options.audit != Audit::off && !is_unsampled;
  }

  const SharedState& shared;
  const VectorsView& queries;
  const SearchOptions& options;
  Wanted wanted;
  const Restriction& restriction;
  const TakeAnswer& take;  ///< A later answer to a row replaces an earlier one.
  /// Whether any part of the answer must keep the promise by itself, which no sample can show.
  bool is_unsampled = false;
};

/// Returns what the answers took, with those that were replaced, and without the audit's checks.
Stats answer(const SearchCall& call);

}  // namespace deltaemg
