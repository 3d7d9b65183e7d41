// Which rows a call may return: those on a list of ids, those that meet a condition, or both.
#pragma once

#include <memory>
#include <vector>

#include "index/state.hpp"
#include "where/mask.hpp"

namespace deltaemg {

struct Restriction {
  [[nodiscard]] bool any() const { return ids != nullptr || where || mask != nullptr; }
  /// With that condition too, if it is one.
  [[nodiscard]] Restriction narrowed(const Condition& also) const;

  /// Its nodes in that state, before the mask; null where it allows everything. Throws
  /// InvalidArgument where the condition is wrong.
  [[nodiscard]] Selection::Shared select(const State& state, const Demand& demand = {}) const;
  /// What the mask leaves of those.
  [[nodiscard]] Selection::Shared masked(const Selection::Shared& selected,
                                         const State& state) const {
    return mask != nullptr ? mask->apply(selected, state.rows()) : selected;
  }
  /// The same for two that are written alike.
  [[nodiscard]] std::uint64_t hash() const;
  /// Ascending. It must have a condition.
  [[nodiscard]] std::vector<Id> ids_in(const State& state) const;

  AllowedIds* ids = nullptr;
  Condition where{};
  const Mask* mask = nullptr;
};

/// Throws InvalidArgument where it is no condition at all.
const Condition& required(const Condition& where);
/// Likewise where it would remove every row by a slip.
void check_removal(const Condition& where);

}  // namespace deltaemg
