// The deltaemg program, as a function.
#pragma once

#include <string>
#include <vector>

#include "deltaemg/formats.hpp"

namespace deltaemg::cli {

/// Runs the command in `arguments`, which leave out the program's name, and returns its exit
/// status. It uses file descriptors 0 to 2, and handles signals while it runs: Ctrl-C ends the
/// process by SIGINT, once no partial file is left.
int run(const std::vector<std::string>& arguments, const Codecs& codecs = Codecs::built_in());

}  // namespace deltaemg::cli
