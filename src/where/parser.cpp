// The grammar, by falling precedence:
//
//   column    = name {. name}
//   operand   = column | number | 'string' | TRUE | FALSE | NULL | (DATE | TIMESTAMP) 'string'
//   test      = ( condition ) | CONTAINS ( operand , operand ) | operand [comparison operand |
//               [NOT] BETWEEN operand AND operand | [NOT] IN ( operands ) |
//               IS [NOT] (NULL | TRUE | FALSE)]
//   factor    = NOT factor | test
//   term      = factor {AND factor}
//   condition = term {OR term}
#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <utility>

#include "base/times.hpp"
#include "deltaemg/error.hpp"
#include "rows/values.hpp"
#include "where/expression.hpp"

namespace deltaemg {
namespace {

class SyntaxError : public InvalidArgument {
 public:
  SyntaxError(const std::string& message, std::size_t place)
      : InvalidArgument(message), at(place) {}
  std::size_t at;
};

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_word_character(char c) {
  return is_digit(c) || ((c | 0x20) >= 'a' && (c | 0x20) <= 'z') || c == '_' || (c & 0x80) != 0;
}

class ConditionParser {
 public:
  explicit ConditionParser(std::shared_ptr<const std::string> text)
      : text_(std::move(text)), rest_(*text_) {
    advance(0);
  }

  Expression whole() {
    if (rest_.empty()) fail("it is empty");
    const Part root = condition();
    if (!rest_.empty()) fail("expected AND, OR or the end");
    return *root;
  }

 private:
  using Form = Expression::Form;
  using Part = Expression::Part;

  [[nodiscard]] std::size_t place() const { return text_->size() - rest_.size(); }
  [[noreturn]] void fail(const std::string& message) const { throw SyntaxError(message, place()); }
  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return ahead < rest_.size() ? rest_[ahead] : '\0';
  }

  void advance(std::size_t bytes) {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\n\r\f", bytes), rest_.size()));
  }

  [[nodiscard]] std::string_view word() const {
    return rest_.substr(0, std::ranges::find_if_not(rest_, is_word_character) - rest_.begin());
  }

  /// Takes a keyword or a symbol, if it comes next.
  bool accept(std::string_view token) {
    const bool found =
        is_word_character(token[0]) ? equal_ignoring_case(word(), token) : rest_.starts_with(token);
    if (found) advance(token.size());
    return found;
  }

  /// For a word that is a keyword only before that character, and otherwise names a column.
  bool accept_before(std::string_view keyword, char next) {
    const std::string_view before = rest_;
    if (accept(keyword) && peek() == next) return true;
    rest_ = before;
    return false;
  }

  void expect(std::string_view token) {
    if (!accept(token)) fail("expected " + in_quotes(token));
  }

  [[nodiscard]] Part node(Expression expression) const {
    expression.text = text_;
    return std::make_shared<const Expression>(Expression::finished(std::move(expression)));
  }
  [[nodiscard]] Part negated_if(bool negates, const Part& part) const {
    return negates ? node({Form::negation, {part}}) : part;
  }
  [[nodiscard]] Part compared(const Operand& a, Relation comparison, const Operand& b) const {
    return node({Form::compare, {}, {a, b}, comparison});
  }

  Part series(Form form, std::string_view keyword, Part (ConditionParser::*item)()) {
    std::vector<Part> parts{(this->*item)()};
    while (accept(keyword)) parts.push_back((this->*item)());
    return parts.size() == 1 ? parts[0] : node({form, std::move(parts)});
  }
  Part condition() { return series(Form::any, "OR", &ConditionParser::term); }
  Part term() { return series(Form::all, "AND", &ConditionParser::factor); }

  Part factor() {
    const bool negates = equal_ignoring_case(word(), "NOT");
    if (!negates && peek() != '(') return test();
    if (++depth_ > kMaxConditionDepth)
      fail("it is nested more than " + std::to_string(kMaxConditionDepth) + " deep");
    expect(negates ? "NOT" : "(");
    const Part inner = negates ? factor() : condition();
    if (!negates) expect(")");
    --depth_;
    return negated_if(negates, inner);
  }

  Part test() {
    if (++tests_ > kMaxComparisons)
      fail("it has more than " + std::to_string(kMaxComparisons) + " comparisons: use IN");
    if (accept_before("CONTAINS", '(')) {
      const std::size_t start = place();
      std::vector<Operand> operands = list({});
      if (operands.size() != 2) throw SyntaxError("contains takes a column and a string", start);
      return node({Form::contains, {}, std::move(operands)});
    }
    const Operand left = operand();
    if (const auto comparison = comparison_sign()) return compared(left, *comparison, operand());
    if (accept("IS")) return is_test(left);
    const bool negates = accept("NOT");
    if (accept("IN")) return negated_if(negates, node({Form::one_of, {}, list({left})}));
    if (accept("BETWEEN")) {
      const Part low = compared(left, Relation::at_least, operand());
      expect("AND");
      const Part high = compared(left, Relation::at_most, operand());
      return negated_if(negates, node({Form::all, {low, high}}));
    }
    if (negates) fail("expected IN or BETWEEN");
    if (peek() == '(') throw SyntaxError("the only function is contains", left.at);
    return node({Form::is_true, {}, {left}});
  }

  Part is_test(const Operand& left) {
    const bool negates = accept("NOT");
    const Part is_null = node({Form::is_null, {}, {left}});
    if (accept("NULL")) return negated_if(negates, is_null);
    const bool wants_false = accept("FALSE");
    if (!wants_false && !accept("TRUE")) fail("expected NULL, TRUE or FALSE");
    const Part holds = negated_if(wants_false, node({Form::is_true, {}, {left}}));
    return negated_if(negates, node({Form::all, {negated_if(true, is_null), holds}}));
  }

  std::optional<Relation> comparison_sign() {
    constexpr std::array<std::pair<std::string_view, Relation>, 8> kSigns{
        {{"==", Relation::equal},
         {"=", Relation::equal},
         {"!=", Relation::unequal},
         {"<>", Relation::unequal},
         {"<=", Relation::at_most},
         {"<", Relation::less},
         {">=", Relation::at_least},
         {">", Relation::greater}}};
    for (const auto& [sign, comparison] : kSigns) {
      if (accept(sign)) return comparison;
    }
    return std::nullopt;
  }

  std::vector<Operand> list(std::vector<Operand> operands) {
    expect("(");
    if (accept(")")) return operands;
    do {
      operands.push_back(operand());
    } while (accept(","));
    if (!accept(")")) fail("expected \",\" or \")\"");
    return operands;
  }

  Operand operand() {
    const std::size_t at = place();
    if (peek() == '\'') return {{}, quoted(), at};
    if (at_quoted_name()) return {column(), {}, at};
    if (is_digit(peek()) || peek() == '.' || peek() == '-' || peek() == '+')
      return {{}, number(), at};
    if (accept("NULL")) return {{}, {}, at};
    if (accept("TRUE")) return {{}, std::int64_t{1}, at};
    if (accept("FALSE")) return {{}, std::int64_t{0}, at};
    if (accept_before("TIMESTAMP", '\'') || accept_before("DATE", '\'')) {
      if (const auto time = parse_time(quoted())) return {{}, Timestamp{*time}, at};
      throw SyntaxError("expected a time such as '2024-05-31' or '2024-05-31 12:00:00'", at);
    }
    const std::string_view name = word();
    const auto is_name = [&](const char* keyword) { return equal_ignoring_case(name, keyword); };
    if (name.empty() ||
        std::ranges::any_of(std::array{"AND", "OR", "NOT", "IN", "IS", "BETWEEN"}, is_name)) {
      fail("expected a column or a value");
    }
    return {column(), {}, at};
  }

  [[nodiscard]] bool at_quoted_name() const { return peek() == '"' || peek() == '`'; }

  /// The readers name a struct's member as in "metadata.year".
  std::string column() {
    for (std::string name;; name += '.') {
      if (at_quoted_name()) {
        name += quoted();
      } else {
        if (word().empty()) fail("expected a name");
        name += word();
        advance(word().size());
      }
      if (!accept(".")) return name;
    }
  }

  /// A doubled quote stands for one.
  std::string quoted() {
    std::string content;
    for (std::size_t at = 1; at < rest_.size(); ++at) {
      if (rest_[at] == rest_[0] && peek(++at) != rest_[0]) {
        advance(at);
        return content;
      }
      content += rest_[at];
    }
    fail("the quote is never closed");
  }

  AttributeValue number() {
    std::string digits = peek() == '-' ? "-" : "";
    std::size_t at = peek() == '-' || peek() == '+' ? 1 : 0;
    while (peek(at) == ' ') ++at;
    const auto take_digits = [&] {
      const std::size_t start = at;
      for (; is_digit(peek(at)); ++at) digits += peek(at);
      return static_cast<std::int64_t>(at - start);
    };
    const std::int64_t before_point = take_digits();
    const std::size_t integer_end = at;
    at += peek(at) == '.' ? 1 : 0;
    const std::int64_t after_point = take_digits();
    std::int64_t exponent = 0;
    if (peek(at) == 'e' || peek(at) == 'E') {
      const bool is_negative = peek(++at) == '-';
      at += is_negative || peek(at) == '+' ? 1 : 0;
      if (!is_digit(peek(at))) fail("this is no number");
      for (; is_digit(peek(at)); ++at) {
        exponent = std::min<std::int64_t>(exponent * 10 + (peek(at) - '0'), 100'000'000);
      }
      if (is_negative) exponent = -exponent;
    }
    if (before_point + after_point == 0 || is_word_character(peek(at)) || peek(at) == '.')
      fail("this is no number");
    advance(at);
    std::int64_t integer = 0;
    if (at == integer_end &&
        std::from_chars(digits.data(), digits.data() + digits.size(), integer).ec == std::errc()) {
      return integer;
    }
    // Without a decimal point, the locale cannot matter.
    return std::strtod((digits + "e" + std::to_string(exponent - after_point)).c_str(), nullptr);
  }

  std::shared_ptr<const std::string> text_;
  std::string_view rest_;
  std::size_t depth_ = 0;
  std::size_t tests_ = 0;
};

}  // namespace

Expression parse_condition(std::string_view text) {
  if (text.size() > kMaxConditionBytes) {
    return Expression::fault("it is longer than " + std::to_string(kMaxConditionBytes) + " bytes",
                             0, {});
  }
  const auto kept = std::make_shared<const std::string>(text);
  try {
    return ConditionParser(kept).whole();
  } catch (const SyntaxError& error) {
    return Expression::fault(error.what(), error.at, kept);
  }
}

}  // namespace deltaemg
