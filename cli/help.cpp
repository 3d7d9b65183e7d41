// --help, from the table of commands.
#include <algorithm>
#include <utility>

#include "cli/command.hpp"

namespace deltaemg::cli {
namespace {

constexpr std::size_t kHelpColumns = 80;

/// `lead`, then `text` from column `indent` on, broken between words.
std::string wrapped(std::string lead, std::string_view text, std::size_t indent) {
  std::string lines;
  std::string line = std::move(lead);
  if (indent > 0 && line.size() + 2 > indent) lines = std::exchange(line, "") + "\n";
  line.resize(indent, ' ');
  while (!text.empty()) {
    const std::string_view word = text.substr(0, text.find(' '));
    text.remove_prefix(std::min(word.size() + 1, text.size()));
    if (line.size() > indent && line.size() + word.size() >= kHelpColumns) {
      lines += std::exchange(line, std::string(indent, ' ')) + "\n";
    }
    line.append(line.size() > indent ? " " : "").append(word);
  }
  return lines + line + "\n";
}

}  // namespace

std::string program_help() {
  std::string help =
      "Nearest-neighbour search that says how good its answers are.\n\n"
      "Usage: deltaemg COMMAND [OPTIONS]\n\nCommands:\n";
  for (const Command& command : all_commands())
    help += wrapped(concat({"  ", command.name}), command.summary, 18);
  return help +
         "\nFor example:\n"
         "  deltaemg build base.npy -o base.demg\n"
         "  deltaemg search base.demg queries.npy -k 10 --recall 0.99\n\n"
         "'deltaemg COMMAND --help' tells more; 'deltaemg --version' names the kernels.\n"
         "Exit status: 0, 1 for bad data or a failed operation, 2 for wrong usage.\n";
}

std::string command_help(const Command& command) {
  std::string help = concat({"Usage: deltaemg ", command.name, " ", command.operands,
                             command.operands.empty() ? "" : " ", "[OPTIONS]\n\n"});
  help += wrapped("", concat({command.summary, ". ", command.details}), 0);
  help += "\nFor example:\n";
  for (const std::string_view example : command.examples)
    help += concat({"  deltaemg ", command.name, " ", example, "\n"});
  for (const FlagGroup& group : command.groups) {
    if (!group.title.empty()) help += concat({"\n", group.title, ":\n"});
    for (const Flag& flag : group.flags) {
      if (flag.help.empty()) continue;
      const std::string letter =
          flag.letter != 0 ? std::string{'-', flag.letter, ',', ' '} : "    ";
      help += wrapped(
          concat({"  ", letter, "--", flag.name, flag.value.empty() ? "" : " ", flag.value}),
          flag.help, 28);
    }
  }
  return help;
}

}  // namespace deltaemg::cli
