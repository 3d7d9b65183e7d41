#include "cli/files.hpp"

namespace deltaemg::cli {
namespace {

void run_verify(const Call& call) {
  const std::string& path = call.arguments.operands().front();
  Index::verify(path, call.console.progress());
  if (!call.arguments.has("quiet")) call.console.print(printable(path) + ": OK\n");
}

}  // namespace

Command verify_command() {
  return {"verify",
          "INDEX",
          "Check every byte of an index file",
          "The exit status is 1 if it is damaged.",
          {"base.demg"},
          {},
          run_verify};
}

}  // namespace deltaemg::cli
