// Which rows a call may return: those on a list of ids, those that meet a condition, or both.
#pragma once

#include <memory>
#include <vector>

#include "index/state.hpp"

namespace deltaemg {

struct Restriction {
  [[nodiscard]] bool any() const { return ids != nullptr || where; }
  /// With that condition too, if it is one.
  [[nodiscard]] Restriction narrowed(const Condition& also) const;

  /// Its nodes in that state; null where it allows everything. Throws InvalidArgument where the
  /// condition is wrong.
  [[nodiscard]] std::shared_ptr<const Selection> select(const State& state) const;
  /// Of the ids of a selected node that has several, those in here are allowed. Null allows all.
  [[nodiscard]] const FlatMap* allowed(const Selection* selection) const;
  /// Ascending. It must have a condition.
  [[nodiscard]] std::vector<Id> ids_in(const State& state) const;

  AllowedIds* ids = nullptr;
  Condition where{};
};

/// Throws InvalidArgument where it is no condition at all.
const Condition& required(const Condition& where);

}  // namespace deltaemg
