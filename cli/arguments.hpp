// A command's arguments, parsed against its table of flags.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/error.hpp"
#include "formats/strings.hpp"

namespace deltaemg::cli {

using formats::concat;
using formats::excerpt;
using formats::is_one_of;
using formats::Pieces;
using formats::split;

/// Wrong whatever the files hold: exit status 2.
class UsageError : public std::runtime_error {
 public:
  UsageError(Pieces cause) : std::runtime_error(concat(cause)) {}
};

struct Flag {
  std::string name;
  /// How help shows its value: empty for a switch, or "a|b" for a choice.
  std::string_view value;
  std::string_view help;  ///< Help leaves out a flag that has none.
  char letter = 0;
};

struct FlagGroup {
  std::string_view title;
  std::vector<Flag> flags;
};

class Arguments {
 public:
  /// `words` start with the command's name. Throws UsageError.
  Arguments(const std::vector<FlagGroup>& groups, std::vector<std::string> words);

  [[nodiscard]] const std::vector<std::string>& operands() const { return operands_; }
  [[nodiscard]] bool has(const std::string& flag) const { return values_.contains(flag); }
  [[nodiscard]] std::optional<std::string> text(const std::string& flag) const;
  [[nodiscard]] std::optional<std::int64_t> integer(const std::string& flag) const;
  [[nodiscard]] std::optional<std::uint64_t> natural(const std::string& flag) const;
  [[nodiscard]] std::optional<double> real(const std::string& flag) const;

  /// Throws if `flag` is given with any of `others`, which spaces part.
  void exclude(const std::string& flag, std::string_view others) const;
  /// Throws if any of `flags` is given: "--FLAG" and then the reason.
  void refuse(std::string_view flags, std::string_view reason) const;
  void set(const std::string& flag, const std::string& value) { values_[flag] = value; }

 private:
  std::vector<std::string> operands_;
  std::map<std::string, std::string> values_;
};

/// Runs a check of the library's, for which the options alone are to blame.
template <class Check>
auto as_usage(Check check) {
  try {
    return check();
  } catch (const InvalidArgument& error) {
    std::string cause = error.what();
    if (const auto at = cause.find("max_error"); at != std::string::npos) cause[at + 3] = '-';
    throw UsageError({cause});
  }
}

}  // namespace deltaemg::cli
