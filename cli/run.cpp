#include "cli/run.hpp"

#include <algorithm>
#include <new>

#include "cli/command.hpp"
#include "cli/files.hpp"
#include "cli/interrupt.hpp"
#include "deltaemg/index.hpp"

namespace deltaemg::cli {
namespace {

constexpr int kFailure = 1;
constexpr int kWrongUsage = 2;

void check_operands(const Command& command, const std::vector<std::string>& operands) {
  std::size_t count = 0;
  for (std::string_view rest = command.operands; !rest.empty(); ++count) {
    const std::string_view name = rest.substr(0, rest.find(' '));
    if (name.ends_with("...]")) return;
    if (count >= operands.size() && !name.starts_with('[')) throw UsageError({name, " is missing"});
    rest.remove_prefix(std::min(name.size() + 1, rest.size()));
  }
  if (operands.size() > count) throw UsageError({"unexpected argument ", excerpt(operands[count])});
}

void check_standard_input(const Arguments& arguments) {
  auto readers = std::count(arguments.operands().begin(), arguments.operands().end(), "-");
  for (const char* flag : kInputFlags) readers += arguments.text(flag) == "-" ? 1 : 0;
  if (readers > 1) throw UsageError({"only one file can be standard input"});
}

/// `topic` becomes the words whose --help is the one to read.
void dispatch(std::vector<std::string> words, Console& console, const Codecs& codecs,
              std::string& topic) {
  if (words.empty()) throw UsageError({"a command is missing, such as build or search"});
  if (words[0] == "help" && words.size() > 1) words = {words[1], "--help"};
  if (formats::is_one_of(words[0], "-h --help help")) return console.print(program_help());
  if (formats::is_one_of(words[0], "-V --version"))
    return console.print(concat({"deltaemg ", version(), " (", isa(), ")\n"}));

  for (const Command& command : all_commands()) {
    if (command.name != words[0]) continue;
    topic += " " + words[0];
    const Arguments arguments(command.groups, {words.begin() + 1, words.end()});
    if (arguments.has("help")) return console.print(command_help(command));
    check_operands(command, arguments.operands());
    check_standard_input(arguments);
    console.set_quiet(arguments.has("quiet"));
    return command.run({arguments, console, codecs});
  }
  throw UsageError({"unknown command ", excerpt(words[0])});
}

}  // namespace

std::vector<Command> all_commands() {
  std::vector<Command> commands{build_command(),          search_command(),  eval_command(),
                                info_command(),           verify_command(),  calibrate_command(),
                                certify_command(),        add_command(),     remove_command(),
                                set_attributes_command(), compact_command(), completion_command()};
  for (Command& command : commands) {
    command.groups.push_back(
        {"General",
         {{"quiet", "", "No progress bar or summary", 'q'}, {"help", "", "Show this help", 'h'}}});
  }
  return commands;
}

int run(const std::vector<std::string>& arguments, const Codecs& codecs) {
  const Interrupt interrupt;
  Console console;
  std::string topic = "deltaemg";
  try {
    dispatch(arguments, console, codecs, topic);
    return 0;
  } catch (const OutputClosed&) {
    return 0;
  } catch (const UsageError& error) {
    console.warn({"deltaemg: ", error.what()});
    console.warn({"Try '", topic, " --help'."});
    return kWrongUsage;
  } catch (const Cancelled&) {
    console.warn({"deltaemg: interrupted"});
    Interrupt::obey();
  } catch (const OutOfMemory& error) {
    console.warn({"deltaemg: out of memory: ", error.what()});
  } catch (const std::bad_alloc&) {
    console.warn({"deltaemg: out of memory"});
  } catch (const std::exception& error) {
    console.warn({"deltaemg: ", error.what()});
  }
  return kFailure;
}

}  // namespace deltaemg::cli
