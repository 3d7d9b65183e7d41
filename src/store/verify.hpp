// The check of every byte of a store, and that its parts agree.
#pragma once

#include "store/session.hpp"

namespace deltaemg::store {

/// Throws FormatError.
void verify_store(const Folder& folder, const Shape& shape, const Job& job);

}  // namespace deltaemg::store
