// What a command is made of, and what it is run with.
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
  RunOptions run;                     ///< --threads, and the progress bar.
  std::optional<std::size_t> memory;  ///< --memory.
};

struct Command {
  /// Its name and operands: "[NAME]" may be left out, and "[NAME...]" may be repeated.
  std::string_view usage;
  std::string_view help;  ///< The first sentence is its summary.
  std::vector<std::string_view> examples;
  std::vector<FlagGroup> groups;
  void (*run)(const Call& call);

  [[nodiscard]] std::string_view name() const { return usage.substr(0, usage.find(' ')); }
};

/// Parsing, help and completion all follow from this table.
std::vector<Command> all_commands();

void run_build(const Call& call);
void run_search(const Call& call);
void run_eval(const Call& call);
void run_info(const Call& call);
void run_verify(const Call& call);
void run_calibrate(const Call& call);
void run_certify(const Call& call);
void run_add(const Call& call);
void run_remove(const Call& call);
void run_set_attributes(const Call& call);
void run_compact(const Call& call);
void run_rows(const Call& call);
void run_backup(const Call& call);
void run_knn_graph(const Call& call);
void run_join(const Call& call);
void run_pairs(const Call& call);
void run_duplicates(const Call& call);
void run_completion(const Call& call);

std::string program_help();
std::string command_help(const Command& command);

}  // namespace deltaemg::cli
