// What the calls on indexes and stores share.
#pragma once

#include <variant>

#include "c/options.hpp"
#include "c/result.hpp"
#include "c/status.hpp"
#include "deltaemg/index.hpp"
#include "deltaemg/store.hpp"

struct deltaemg_collection {
  std::variant<deltaemg::Index, deltaemg::Store> held;
};

namespace deltaemg::c {

/// Calls `use` with the Index or the Store, and the options.
template <class Use>
auto with_either(deltaemg_collection* collection, const deltaemg_entry* entries, Use use) {
  Options options(entries);
  return std::visit([&](auto& held) { return use(held, options); },
                    not_null(collection, "the collection")->held);
}

}  // namespace deltaemg::c
