// Who may use a file, carried over to the file that replaces it.
#pragma once

#include <filesystem>

namespace deltaemg {

/// Gives the open file the owner, group, mode and ACL of the regular file at `old`, if there is
/// one. Only root can keep another user's ownership. Throws IoError rather than change who else
/// may read it.
void copy_access(const std::filesystem::path& old, int descriptor);

}  // namespace deltaemg
