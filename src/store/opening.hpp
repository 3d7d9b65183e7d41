// Finding a store in a folder, or creating it.
#pragma once

#include "deltaemg/store.hpp"
#include "store/catalog.hpp"

namespace deltaemg::store {

/// Or what is left of one.
bool holds_a_store(const Folder& folder);

/// Creates the store if it may, and checks it against the options.
Shape open_folder(const Folder& folder, const StoreOptions& options);

}  // namespace deltaemg::store
