// --help and the completion script, from the table of commands.
#include <algorithm>
#include <utility>

#include "cli/files.hpp"

namespace deltaemg::cli {
namespace {

constexpr std::size_t kHelpColumns = 80;

/// `lead`, then `text` from column `indent` on, broken between words.
std::string wrapped(std::string lead, std::string_view text, std::size_t indent) {
  std::string lines;
  std::string line = std::move(lead);
  if (indent > 0 && line.size() + 2 > indent) lines = std::exchange(line, "") + "\n";
  line.resize(indent, ' ');
  for (const std::string_view word : split(text, ' ')) {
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
    help += wrapped(concat({"  ", command.name()}), command.help.substr(0, command.help.find(". ")),
                    18);
  return help +
         "\nFor example:\n"
         "  deltaemg build base.npy -o base.demg\n"
         "  deltaemg search base.demg queries.npy -k 10 --recall 0.99\n\n"
         "'deltaemg COMMAND --help' tells more; 'deltaemg --version' names the kernels.\n"
         "Exit status: 0, 1 for bad data or a failed operation, 2 for wrong usage.\n";
}

std::string command_help(const Command& command) {
  std::string help = concat({"Usage: deltaemg ", command.usage, " [OPTIONS]\n\n"});
  help += wrapped("", command.help, 0);
  help += "\nFor example:\n";
  for (const std::string_view example : command.examples)
    help += concat({"  deltaemg ", command.name(), " ", example, "\n"});
  for (const FlagGroup& group : command.groups) {
    help += concat({"\n", group.title, ":\n"});
    for (const Flag& flag : group.flags) {
      if (flag.help.empty()) continue;
      std::string lead = flag.letter != 0 ? std::string{' ', ' ', '-', flag.letter, ','} : "     ";
      lead += concat({" --", flag.name, flag.value.empty() ? "" : " ", flag.value});
      const std::string more =
          ". The reading options apply to it as in --" + flag.name + "-max-rows";
      help += wrapped(lead, concat({flag.help, is_one_of(flag.name, kInputFlags) ? more : ""}), 28);
    }
  }
  return help;
}

void run_completion(const Call& call) {
  std::string names;
  std::string values;
  std::string flags;
  for (const Command& command : all_commands()) {
    names += concat({command.name(), " "});
    std::string words;
    for (const FlagGroup& group : command.groups) {
      for (const Flag& flag : group.flags) {
        if (flag.help.empty()) continue;
        words += concat({"--", flag.name, " "});
        if (flag.value.find('|') == std::string_view::npos) continue;
        std::string choices(flag.value);
        std::replace(choices.begin(), choices.end(), '|', ' ');
        values +=
            concat({"    '", command.name(), " --", flag.name, "') words='", choices, "' ;;\n"});
      }
    }
    flags += concat({"    '", command.name(), " -'*) words='", words, "' ;;\n"});
  }
  call.console.print(
      concat({"_deltaemg() {\n  local word=${COMP_WORDS[COMP_CWORD]} words=\n",
              "  case \"${COMP_WORDS[1]} $word\" in\n", flags, "  esac\n",
              "  case \"${COMP_WORDS[1]} ${COMP_WORDS[COMP_CWORD-1]}\" in\n", values, "  esac\n",
              "  ((COMP_CWORD == 1)) && words='", names, "--help --version'\n",
              "  COMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F ",
              "_deltaemg deltaemg\n"}));
}

}  // namespace deltaemg::cli
