// A condition as a tree, before it meets an index's columns.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "deltaemg/condition.hpp"

namespace deltaemg {

struct Operand {
  std::optional<std::string> column{};  ///< Or else it is the value.
  AttributeValue value{};
  std::size_t at = 0;  ///< Where it starts in the text.
};

struct Expression {
  enum class Form : std::uint8_t {
    all,       ///< Of the parts.
    any,       ///< Of the parts.
    negation,  ///< Of the one part.
    compare,   ///< The first operand with the second.
    one_of,    ///< The first operand among the others.
    is_null,   ///< The one operand.
    is_true,   ///< The one operand, which stands bare.
    contains,  ///< The first operand, a list, has the second.
    fault,     ///< It is wrong: the one operand's value says how.
  };
  using Part = std::shared_ptr<const Expression>;

  /// It works out the last four fields from the others. Past a limit, the result is a fault.
  [[nodiscard]] static Expression finished(Expression expression);
  [[nodiscard]] static Expression fault(std::string message, std::size_t at,
                                        std::shared_ptr<const std::string> text);

  Form form;
  std::vector<Part> parts{};
  std::vector<Operand> operands{};
  Relation comparison = Relation::equal;
  /// The SQL that it came from. Without any, it has the two-valued logic of Condition::compare.
  std::shared_ptr<const std::string> text{};

  std::size_t depth = 0;
  std::size_t comparisons = 0;
  std::uint64_t hash = 0;
};

/// Whether both are written alike, to the letter, since an error quotes the text.
bool is_same(const Expression& a, const Expression& b);

/// Whether it holds for every row only because some `all` or `any` in it has no parts.
bool holds_vacuously(const Expression& expression);

/// Never throws but for want of memory: a wrong text gives a fault.
Expression parse_condition(std::string_view text);

}  // namespace deltaemg
