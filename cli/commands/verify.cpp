#include "cli/files.hpp"
#include "cli/options.hpp"

namespace deltaemg::cli {
namespace {

void run_verify(const Call& call) {
  const std::string& path = call.arguments.operands().front();
  Index::verify(path, run_options(call));
  if (!call.arguments.has("quiet")) call.console.print(printable(path) + ": OK\n");
}

}  // namespace

Command verify_command() {
  return {"verify",
          "INDEX",
          "Check every byte of an index file",
          "The exit status is 1 if it is damaged.",
          {"base.demg"},
          {{"Options", {threads_flag()}}},
          run_verify};
}

}  // namespace deltaemg::cli
