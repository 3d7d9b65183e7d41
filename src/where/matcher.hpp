// A condition in terms of one index's codes. It is true or false of each row, and can list the rows
// that pass without looking at the others.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "rows/attribute.hpp"
#include "where/allowed_ids.hpp"

namespace deltaemg {

struct CodeRange {
  std::uint64_t low;
  std::uint64_t high;  ///< It is part of the range.
};
/// Ascending, and apart from one another.
using CodeRanges = std::vector<CodeRange>;

CodeRanges united(CodeRanges any_order);
CodeRanges complement(const CodeRanges& ranges);

/// What it refers to must outlive it.
class Matcher {
 public:
  using Predicate = std::function<bool(Id)>;
  using Visit = std::function<void(Id)>;

  static Matcher constant(bool holds) { return Matcher(holds ? Form::all : Form::any); }
  /// The row has a value, or its list has a string, with a code in the ranges.
  static Matcher has(const Attribute& attribute, CodeRanges ranges);
  static Matcher among(const AllowedIds& ids);
  /// No index helps with this one.
  static Matcher each(Predicate predicate);
  static Matcher all(std::vector<Matcher> parts) { return joined(Form::all, std::move(parts)); }
  static Matcher any(std::vector<Matcher> parts) { return joined(Form::any, std::move(parts)); }
  [[nodiscard]] Matcher negated() const;

  [[nodiscard]] bool holds(Id id) const;

  /// Chooses how to list the rows that pass, in an index of so many. Returns how many rows that
  /// looks at, or kUnlisted where it would have to look at all.
  std::size_t plan(std::size_t rows);
  static constexpr std::size_t kUnlisted = std::size_t{1} << 48;
  /// Whether that number is also how many pass.
  [[nodiscard]] bool lists_only_what_passes() const {
    return form_ == Form::has && !inverted_ && !attribute_->is_list();
  }
  /// After `plan`. An id may come twice, and one that the index lacks may come too.
  void list(const Visit& visit) const;

 private:
  enum class Form : std::uint8_t { all, any, has, among, each };

  explicit Matcher(Form form) : form_(form) {}
  static Matcher joined(Form form, std::vector<Matcher> parts);
  [[nodiscard]] bool has_value(Id id) const;

  Form form_;
  bool inverted_ = false;  ///< Never for `all` and `any`.
  std::vector<Matcher> parts_;
  const Attribute* attribute_ = nullptr;
  CodeRanges ranges_;
  const AllowedIds* ids_ = nullptr;
  Predicate predicate_;
  std::size_t listed_ = kUnlisted;
};

}  // namespace deltaemg
