// A copy of a store at one moment.
#pragma once

#include "deltaemg/store.hpp"
#include "store/session.hpp"

namespace deltaemg::store {

/// Returns the copy's revision.
std::string back_up(Session& session, const Folder& target, const BackupOptions& options,
                    const Job& job);

}  // namespace deltaemg::store
