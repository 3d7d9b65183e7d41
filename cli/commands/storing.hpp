// How a file's rows get into a store.
#pragma once

#include "cli/collection.hpp"

namespace deltaemg::cli {

/// `build --store`. The options may depend on the first batch.
void build_store(const Call& call, UserFile& input, const std::filesystem::path& folder,
                 const std::function<BuildOptions(const VectorFile& first)>& options_for);
/// `add`, to the first operand. With --metric, it creates the store if there is none.
void add_to_store(const Call& call, UserFile& input);

/// Throws where ids that nobody chose name stored rows. `known` are the roles before this file.
void refuse_guessed_keys(const Store& store, const ColumnRoles& known, const VectorFile& file);
/// After the commit: tells the summary, and waits for the upkeep, since the process is about to
/// end.
void finish_change(const Call& call, Store& store, const std::string& summary);

}  // namespace deltaemg::cli
