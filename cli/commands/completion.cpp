#include <algorithm>

#include "cli/command.hpp"

namespace deltaemg::cli {
namespace {

void run_completion(const Call& call) {
  std::string names;
  std::string values;
  std::string flags;
  for (const Command& command : all_commands()) {
    names += concat({command.name, " "});
    std::string words;
    for (const FlagGroup& group : command.groups) {
      for (const Flag& flag : group.flags) {
        if (flag.help.empty()) continue;
        words += concat({"--", flag.name, " "});
        if (flag.value.find('|') == std::string_view::npos) continue;
        std::string choices(flag.value);
        std::replace(choices.begin(), choices.end(), '|', ' ');
        values +=
            concat({"    '", command.name, " --", flag.name, "') words='", choices, "' ;;\n"});
      }
    }
    flags += concat({"    '", command.name, " -'*) words='", words, "' ;;\n"});
  }
  call.console.print(
      concat({"_deltaemg() {\n  local word=${COMP_WORDS[COMP_CWORD]} words=\n",
              "  case \"${COMP_WORDS[1]} $word\" in\n", flags, "  esac\n",
              "  case \"${COMP_WORDS[1]} ${COMP_WORDS[COMP_CWORD-1]}\" in\n", values, "  esac\n",
              "  ((COMP_CWORD == 1)) && words='", names, "--help --version'\n",
              "  COMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F ",
              "_deltaemg deltaemg\n"}));
}

}  // namespace

Command completion_command() {
  return {"completion",
          "",
          "Print a completion script for Bash",
          "Source it, or save it where bash-completion looks.",
          {"> ~/.local/share/bash-completion/completions/deltaemg"},
          {},
          run_completion};
}

}  // namespace deltaemg::cli
