// Distinct texts, each under a number, and found from either side: the keys of ids, or the
// dictionary of a column of strings.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "rows/pairs.hpp"

namespace deltaemg {

/// The same on every platform, since files hold its upper half.
std::uint64_t hash_text(std::string_view text);

class Texts {
 public:
  /// The edits are those of `by_number`. One that erases must have the text too.
  [[nodiscard]] Texts changed(std::vector<Pairs::Edit> edits) const;

  /// Each text with its number, and a second number that is the owner's to use.
  [[nodiscard]] const Pairs& by_number() const { return by_number_; }
  [[nodiscard]] std::optional<Pairs::Entry> find(std::string_view text) const;
  /// Empty where there is none.
  [[nodiscard]] std::string_view text_of(std::uint64_t number) const {
    return by_number_.text_of(number);
  }
  [[nodiscard]] std::size_t size() const { return by_number_.size(); }
  [[nodiscard]] std::size_t bytes() const { return by_number_.bytes() + by_hash_.bytes(); }

  void write(const SectionSink& sink) const;
  static Texts read(SectionSource& source);
  [[nodiscard]] bool is_sound() const;
  [[nodiscard]] Texts owned() const;

 private:
  Pairs by_number_;
  Pairs by_hash_;
};

}  // namespace deltaemg
