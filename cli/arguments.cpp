#include "cli/arguments.hpp"

#include <getopt.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "base/real_text.hpp"

namespace deltaemg::cli {
namespace {

/// By the code that getopt_long gives for each.
using FlagsByCode = std::map<int, const Flag*>;

[[noreturn]] void refuse_unknown(std::string_view word, const FlagsByCode& flags) {
  std::string name(word.substr(std::min(word.find_first_not_of('-'), word.size())));
  std::ranges::replace(name, '_', '-');
  for (const auto& [code, flag] : flags) {
    if (name.size() > 1 && (flag->name.starts_with(name) || name == flag->name + "s"))
      throw UsageError({"unknown option ", excerpt(word), "; did you mean --", flag->name, "?"});
  }
  throw UsageError({"unknown option ", excerpt(word)});
}

std::string dashed(const std::string& flag) { return (flag.size() == 1 ? "-" : "--") + flag; }

template <class Number>
std::optional<Number> parse_value(const std::string& flag, const std::optional<std::string>& text,
                                  std::string_view wanted) {
  if (!text) return std::nullopt;
  Number value{};
  const char* end = text->data() + text->size();
  std::from_chars_result read{};
  if constexpr (std::is_floating_point_v<Number>) {
    read = real_from_chars(text->data(), end, value);
  } else {
    read = std::from_chars(text->data(), end, value);
  }
  if (read.ptr != end || read.ec != std::errc() || std::isnan(static_cast<double>(value)))
    throw UsageError({dashed(flag), " takes ", wanted, ", not ", excerpt(*text)});
  return value;
}

}  // namespace

// NOLINTBEGIN(concurrency-mt-unsafe): only the main thread parses.
Arguments::Arguments(const std::vector<FlagGroup>& groups, std::vector<std::string> words) {
  constexpr int kOperand = 1;
  FlagsByCode flags;
  std::vector<option> longs;
  std::string letters = "-:";  // Operands come in order, and a missing value is told apart.
  for (const FlagGroup& group : groups) {
    for (const Flag& flag : group.flags) {
      const int code = flag.letter != 0 ? flag.letter : 256 + static_cast<int>(flags.size());
      flags[code] = &flag;
      longs.push_back(
          {flag.name.c_str(), flag.value.empty() ? no_argument : required_argument, nullptr, code});
      if (flag.letter != 0) letters.append(1, flag.letter).append(flag.value.empty() ? "" : ":");
    }
  }
  longs.push_back({});
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(), [](std::string& word) { return word.data(); });
  const int argc = static_cast<int>(words.size());
  opterr = 0;
  optind = 0;  // Starts afresh.
  for (;;) {
    const auto at = static_cast<std::size_t>(std::max(optind, 1));
    const int code = getopt_long(argc, argv.data(), letters.c_str(), longs.data(), nullptr);
    if (code == -1) break;
    if (code == kOperand) {
      operands_.emplace_back(optarg);
      continue;
    }
    const std::string word = words[at].substr(0, words[at].find('='));
    const auto found = flags.find(code == '?' || code == ':' ? optopt : code);
    // An abbreviation would break, or change its meaning, when a flag is added.
    if (found == flags.end() || (word.starts_with("--") && word.substr(2) != found->second->name))
      refuse_unknown(word, flags);
    const Flag& flag = *found->second;
    if (code == '?') throw UsageError({word, " takes no value"});
    if (code == ':' || (!flag.value.empty() && *optarg == '\0'))
      throw UsageError({word, " needs a value: ", flag.value});
    if (!values_.emplace(flag.name, flag.value.empty() ? "" : optarg).second)
      throw UsageError({"--", flag.name, " is given twice"});
  }
  operands_.insert(operands_.end(), words.begin() + std::min(optind, argc), words.end());
}
// NOLINTEND(concurrency-mt-unsafe)

std::optional<std::string> Arguments::text(const std::string& flag) const {
  const auto found = values_.find(flag);
  return found == values_.end() ? std::nullopt : std::optional(found->second);
}

std::optional<std::int64_t> Arguments::integer(const std::string& flag) const {
  return parse_value<std::int64_t>(flag, text(flag), "a whole number below 2^63");
}

std::optional<std::uint64_t> Arguments::natural(const std::string& flag) const {
  return parse_value<std::uint64_t>(flag, text(flag), "a whole number from 0 to 2^64 - 1");
}

std::optional<double> Arguments::real(const std::string& flag) const {
  return parse_value<double>(flag, text(flag), "a number");
}

void Arguments::refuse(std::string_view flags, std::string_view reason) const {
  for (const std::string_view flag : split(flags, ' ')) {
    if (has(std::string(flag))) throw UsageError({dashed(std::string(flag)), " ", reason});
  }
}

void Arguments::exclude(const std::string& flag, std::string_view others) const {
  for (const std::string_view other : split(others, ' ')) {
    if (has(flag) && has(std::string(other)))
      throw UsageError({dashed(flag), " and ", dashed(std::string(other)), " exclude each other"});
  }
}

}  // namespace deltaemg::cli
