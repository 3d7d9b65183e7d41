// The commands. Parsing, help and completion all follow from this table.
#pragma once

#include <string_view>
#include <vector>

#include "cli/arguments.hpp"
#include "cli/console.hpp"
#include "deltaemg/formats.hpp"

namespace deltaemg::cli {

/// One run of a command.
struct Call {
  const Arguments& arguments;
  Console& console;
  const Codecs& codecs;
};

struct Command {
  std::string_view name;
  /// Parted by spaces: "[NAME]" may be left out, and "[NAME...]" may be repeated.
  std::string_view operands;
  std::string_view summary;
  std::string_view details;
  std::vector<std::string_view> examples;
  std::vector<FlagGroup> groups;
  void (*run)(const Call& call);
};

Command build_command();
Command search_command();
Command eval_command();
Command info_command();
Command verify_command();
Command calibrate_command();
Command certify_command();
Command add_command();
Command remove_command();
Command set_attributes_command();
Command compact_command();
Command completion_command();

/// Each with the flags that all commands share.
std::vector<Command> all_commands();

std::string program_help();
std::string command_help(const Command& command);

}  // namespace deltaemg::cli
