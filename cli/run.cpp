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
  const std::vector<std::string_view> words = split(command.usage, ' ');
  const std::size_t given = operands.size() + 1;
  if (given < words.size() && !words[given].starts_with('['))
    throw UsageError({words[given], " is missing"});
  if (given > words.size() && !command.usage.ends_with("...]"))
    throw UsageError({"unexpected argument ", excerpt(operands[words.size() - 1])});
}

Call prepare_call(const Arguments& arguments, Console& console, const Codecs& codecs) {
  if (std::ranges::count(input_paths(arguments), "-") > 1)
    throw UsageError({"only one file can be standard input"});
  arguments.exclude("mmap", "memory");
  console.set_quiet(arguments.has("quiet"));
  Call call{arguments, console, codecs, {arguments.integer("threads"), console.progress()}, {}};
  as_usage([&] {
    validate(SearchOptions{.threads = call.run.threads});
    if (const auto size = arguments.text("memory")) call.memory = parse_bytes(*size);
  });
  return call;
}

/// `topic` becomes the words whose --help is the one to read.
void dispatch(std::vector<std::string> words, Console& console, const Codecs& codecs,
              std::string& topic) {
  if (words.empty()) throw UsageError({"a command is missing, such as build or search"});
  if (words[0] == "help" && words.size() > 1) words = {words[1], "--help"};
  if (is_one_of(words[0], "-h --help help")) return console.print(program_help());
  if (is_one_of(words[0], "-V --version"))
    return console.print(concat({"deltaemg ", version(), " (", isa(), ")\n"}));

  for (const Command& command : all_commands()) {
    if (command.name() != words[0]) continue;
    topic += " " + words[0];
    const Arguments arguments(command.groups, words);
    if (arguments.has("help")) return console.print(command_help(command));
    check_operands(command, arguments.operands());
    return command.run(prepare_call(arguments, console, codecs));
  }
  throw UsageError({"unknown command ", excerpt(words[0])});
}

}  // namespace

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
