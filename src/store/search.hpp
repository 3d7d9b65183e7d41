// One call of a store's `search` or `within`, from its arguments to its hits.
#pragma once

#include "deltaemg/store.hpp"
#include "store/session.hpp"

namespace deltaemg::store {

Hits search(Session& session, const std::optional<VectorsView>& queries,
            const SearchOptions& options, const StoreSearch& more);
Hits within(Session& session, const VectorsView& queries, double radius,
            const SearchOptions& options, const StoreSearch& more);

}  // namespace deltaemg::store
