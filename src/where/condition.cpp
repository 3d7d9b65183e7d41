#include "deltaemg/condition.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "base/random.hpp"
#include "rows/texts.hpp"
#include "where/expression.hpp"

namespace deltaemg {
namespace {

std::uint64_t chain(std::uint64_t hash, std::uint64_t next) { return mix(mix(hash + 1) ^ next); }

std::uint64_t hash_value(const AttributeValue& value) {
  std::uint64_t hash = 0;
  if (const auto* integer = std::get_if<std::int64_t>(&value)) hash = *integer;
  if (const auto* real = std::get_if<double>(&value)) hash = std::bit_cast<std::uint64_t>(*real);
  if (const auto* text = std::get_if<std::string>(&value)) hash = hash_text(*text);
  if (const auto* time = std::get_if<Timestamp>(&value)) hash = time->microseconds;
  if (const auto* list = std::get_if<std::vector<std::string>>(&value)) {
    for (const std::string& item : *list) hash = chain(hash, hash_text(item));
  }
  return chain(value.index(), hash);
}

Expression joined(Expression::Form form, std::span<const Condition> conditions) {
  Expression expression{form};
  for (const Condition& part : conditions) {
    expression.parts.push_back(part ? part.expression() : Condition::all({}).expression());
  }
  return Expression::finished(std::move(expression));
}

Operand operand_of(const AttributeValue& value) {
  const auto* real = std::get_if<double>(&value);
  if (real != nullptr && std::isnan(*real)) return {};
  return {.value = value};
}

/// Whether its empty parts alone give it that truth value.
bool is_vacuously(const Expression& expression, bool truth) {
  if (!expression.operands.empty()) return false;
  if (expression.form == Expression::Form::negation)
    return is_vacuously(*expression.parts[0], !truth);
  const auto is_so = [&](const auto& part) { return is_vacuously(*part, truth); };
  return (expression.form == Expression::Form::all) == truth
             ? std::ranges::all_of(expression.parts, is_so)
             : std::ranges::any_of(expression.parts, is_so);
}

}  // namespace

Expression Expression::fault(std::string message, std::size_t at,
                             std::shared_ptr<const std::string> text) {
  return finished({.form = Form::fault,
                   .operands = {{.value = std::move(message), .at = at}},
                   .text = std::move(text)});
}

Expression Expression::finished(Expression expression) {
  std::uint64_t& hash = expression.hash;
  hash = chain(static_cast<std::uint64_t>(expression.form),
               static_cast<std::uint64_t>(expression.comparison));
  expression.comparisons = expression.operands.empty() ? 0 : 1;
  for (const Operand& operand : expression.operands) {
    if (operand.column) hash = chain(hash, hash_text(*operand.column));
    hash = chain(hash, hash_value(operand.value));
  }
  for (const Part& part : expression.parts) {
    if (part->form == Form::fault) return *part;
    hash = chain(hash, part->hash);
    expression.depth = std::max(expression.depth, part->depth + 1);
    expression.comparisons += std::max<std::size_t>(part->comparisons, 1);
  }
  // The parser has limits of its own, and each level of its parentheses may take a few nodes.
  if (expression.depth > 4 * kMaxConditionDepth) return fault("it is nested too deeply", 0, {});
  if (expression.comparisons > 4 * kMaxComparisons)
    return fault("it has too many comparisons", 0, {});
  return expression;
}

bool is_same(const Expression& a, const Expression& b) {
  if (&a == &b) return true;
  if (a.hash != b.hash || !a.text != !b.text) return false;
  if (a.text) return *a.text == *b.text;
  const auto same_operand = [](const Operand& x, const Operand& y) {
    return x.column == y.column && x.value == y.value;
  };
  const auto same_part = [](const auto& x, const auto& y) { return is_same(*x, *y); };
  return a.form == b.form && a.comparison == b.comparison &&
         std::ranges::equal(a.operands, b.operands, same_operand) &&
         std::ranges::equal(a.parts, b.parts, same_part);
}

bool holds_vacuously(const Expression& expression) { return is_vacuously(expression, true); }

Condition::Condition(Expression expression)
    : expression_(std::make_shared<const Expression>(std::move(expression))) {}

Condition::Condition(std::string_view text) : Condition(parse_condition(text)) {}

Condition Condition::compare(std::string column, Relation comparison, AttributeValue value) {
  if (comparison > Relation::at_least)
    return Condition(Expression::fault("unknown comparison", 0, {}));
  return Condition(Expression::finished({.form = Expression::Form::compare,
                                         .operands = {{std::move(column)}, operand_of(value)},
                                         .comparison = comparison}));
}

Condition Condition::one_of(std::string column, std::vector<AttributeValue> values) {
  Expression expression{.form = Expression::Form::one_of, .operands = {{std::move(column)}}};
  for (const AttributeValue& value : values) expression.operands.push_back(operand_of(value));
  return Condition(Expression::finished(std::move(expression)));
}

Condition Condition::contains(std::string column, AttributeValue item) {
  return Condition(Expression::finished(
      {.form = Expression::Form::contains, .operands = {{std::move(column)}, operand_of(item)}}));
}

Condition Condition::all(std::span<const Condition> parts) {
  return parts.size() == 1 && parts[0] ? parts[0] : Condition(joined(Expression::Form::all, parts));
}

Condition Condition::any(std::span<const Condition> parts) {
  return parts.size() == 1 && parts[0] ? parts[0] : Condition(joined(Expression::Form::any, parts));
}

Condition Condition::negation(const Condition& part) {
  return Condition(joined(Expression::Form::negation, {&part, 1}));
}

}  // namespace deltaemg
