#include "where/binding.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <set>
#include <utility>

#include "base/times.hpp"
#include "rows/values.hpp"

namespace deltaemg {
namespace {

using AttributeList = std::vector<std::string>;

constexpr CodeRange kEveryCode{0, kLargestNumber};

bool is_null(const AttributeValue& value) { return value.index() == 0; }

bool satisfies(std::partial_ordering order, Relation comparison) {
  const std::array outcomes{std::is_eq(order),   !std::is_eq(order), std::is_lt(order),
                            std::is_lteq(order), std::is_gt(order),  std::is_gteq(order)};
  return outcomes[static_cast<std::size_t>(comparison)];
}

/// With its operands the other way round.
Relation mirrored(Relation comparison) {
  constexpr std::array kMirrored{Relation::equal,    Relation::unequal, Relation::greater,
                                 Relation::at_least, Relation::less,    Relation::at_most};
  return kMirrored[static_cast<std::size_t>(comparison)];
}

/// The code of the type's smallest value that is not below that one, if there is any.
std::optional<std::uint64_t> ceiling_code(ColumnType type, const AttributeValue& value) {
  if (const auto* time = std::get_if<Timestamp>(&value)) return encode_integer(time->microseconds);
  if (const auto* integer = std::get_if<std::int64_t>(&value)) {
    if (type != ColumnType::real) return encode_integer(*integer);
    const auto real = static_cast<double>(*integer);
    return encode_real(real) + (std::is_gt(compare_numbers(*integer, real)) ? 1 : 0);
  }
  const double real = std::get<double>(value);
  if (type == ColumnType::real) return encode_real(real);
  if (real >= 0x1p63) return std::nullopt;
  return encode_integer(static_cast<std::int64_t>(std::ceil(std::max(real, -0x1p63))));
}

CodeRanges number_codes(ColumnType type, Relation comparison, const AttributeValue& value) {
  const auto code = ceiling_code(type, value);
  if (!code) {
    return satisfies(std::partial_ordering::less, comparison) ? CodeRanges{kEveryCode}
                                                              : CodeRanges{};
  }
  const AttributeValue there =
      type == ColumnType::real ? AttributeValue(decode_real(*code)) : decode_integer(*code);
  const auto order =
      type == ColumnType::timestamp ? std::partial_ordering::equivalent : order_of(there, value);
  CodeRanges ranges;
  if (*code > 0 && satisfies(std::partial_ordering::less, comparison))
    ranges.push_back({0, *code - 1});
  if (satisfies(order, comparison)) ranges.push_back({*code, *code});
  if (*code < kLargestNumber && satisfies(std::partial_ordering::greater, comparison))
    ranges.push_back({*code + 1, kLargestNumber});
  return united(std::move(ranges));
}

CodeRanges text_codes(const Texts& dictionary, Relation comparison, const std::string& text) {
  CodeRanges ranges;
  if (comparison == Relation::equal || comparison == Relation::unequal) {
    if (const auto entry = dictionary.find(text)) ranges.push_back({entry->first, entry->first});
    return comparison == Relation::equal ? ranges : complement(ranges);
  }
  dictionary.by_number().for_each([&](const Pairs::Entry& entry) {
    if (satisfies(entry.text.compare(text) <=> 0, comparison))
      ranges.push_back({entry.first, entry.first});
  });
  return united(std::move(ranges));
}

/// Of a value that is no list, in the family of the column or of its items.
CodeRanges codes_where(const Attribute& column, Relation comparison, const AttributeValue& value) {
  return column.has_texts()
             ? text_codes(column.dictionary(), comparison, std::get<std::string>(value))
             : number_codes(column.type(), comparison, value);
}

Matcher is_present(const Attribute& column) { return Matcher::has(column, {kEveryCode}); }

template <class Holds>
Matcher each_list(const Attribute& column, Holds holds) {
  return Matcher::each([&column, holds](Id id) {
    const AttributeValue list = column.value_of(id);
    return !is_null(list) && holds(std::get<AttributeList>(list));
  });
}

/// Binds one test, which has no parts. SQL has three truth values, so it is told which of the two
/// known ones is `wanted`. A test that is not SQL is true where SQL's is, and false elsewhere. It
/// can also say more: it finds missing values by equality, and compares lists.
class TestBinder {
 public:
  TestBinder(const Expression& test, const Records& records, std::size_t rows, bool wanted)
      : test_(test), first_(test.operands[0]), records_(records), rows_(rows), wanted_(wanted) {}

  [[nodiscard]] Matcher bind() const {
    using Form = Expression::Form;
    if (test_.form == Form::fault) fail(first_, std::get<std::string>(first_.value));
    if (!test_.text) {
      const Matcher test = TestBinder(test_, records_, rows_, true).bind_plain();
      // A missing bound is a slip, and its negation must not select every row.
      if (test_.form == Form::compare && test_.comparison != Relation::equal &&
          test_.comparison != Relation::unequal && is_null(test_.operands[1].value))
        return Matcher::constant(false);
      return wanted_ != (test_.comparison == Relation::unequal) ? test : test.negated();
    }
    if (test_.form == Form::compare) return compare(first_, test_.comparison, test_.operands[1]);
    if (test_.form == Form::one_of) return one_of();
    if (test_.form == Form::contains) return contains(test_.operands[1]);
    if (test_.form == Form::is_true) return is_true();
    if (!first_.column) return Matcher::constant(is_null(first_.value) == wanted_);
    return wanted_ ? is_present(column_of(first_)).negated() : is_present(column_of(first_));
  }

 private:
  [[noreturn]] void fail(const Operand& operand, const std::string& fault) const {
    std::string message = "the condition is wrong";
    if (test_.text && !test_.text->empty()) {
      const std::string_view text = *test_.text;
      const auto is_start = [](char byte) { return (byte & 0xC0) != 0x80; };
      message += " at character " +
                 std::to_string(1 + std::ranges::count_if(text.substr(0, operand.at), is_start));
      message +=
          operand.at < text.size() ? " (" + in_quotes(text.substr(operand.at)) + ")" : " (its end)";
    }
    throw InvalidArgument(message + ": " + fault + "; " + records_.list_columns());
  }

  [[nodiscard]] const Attribute& column_of(const Operand& operand) const {
    if (!operand.column) fail(operand, "expected a column");
    if (const Attribute* found = records_.find(*operand.column, true)) return *found;
    if (rows_ == 0 && records_.attributes().empty()) {
      static const Attribute kValueless("", ColumnType::integer);
      return kValueless;
    }
    const bool may_be_string = test_.text && &operand != &first_;
    fail(operand, "there is no column " + in_quotes(*operand.column) +
                      (may_be_string ? " (a string needs single quotes)" : ""));
  }

  [[nodiscard]] static std::string holds(const Attribute& column) {
    return in_quotes(column.name()) + " holds " + std::string(plural_of(column.type()));
  }

  /// Null where the column has no value yet, and so no type to speak of.
  [[nodiscard]] const Attribute* scalar_column(const Operand& operand) const {
    const Attribute& column = column_of(operand);
    if (column.values().size() == 0) return nullptr;
    if (column.is_list()) fail(operand, holds(column) + ": use contains(column, 'string')");
    return &column;
  }

  /// The operand's value, which is not NULL, in the family of the column or of its items.
  [[nodiscard]] AttributeValue value_for(const Attribute& column, const Operand& operand) const {
    const auto* text = std::get_if<std::string>(&operand.value);
    if (text != nullptr && column.type() == ColumnType::timestamp) {
      if (const auto time = parse_time(*text)) return Timestamp{*time};
      fail(operand, holds(column) + ", such as '2024-05-31' or '2024-05-31 12:00:00'");
    }
    if (text != nullptr && column.is_list()) return operand.value;
    if (family_of(type_of(operand.value)) != family_of(column.type()))
      fail(operand, holds(column) + ", not " + std::string(plural_of(type_of(operand.value))));
    return operand.value;
  }

  [[nodiscard]] Matcher within(const Attribute& column, const CodeRanges& ranges) const {
    return Matcher::has(column, wanted_ ? ranges : complement(ranges));
  }

  [[nodiscard]] Matcher compare(const Operand& a, Relation comparison, const Operand& b) const {
    if (!a.column && b.column) return compare(b, mirrored(comparison), a);
    if (!a.column) {
      if (is_null(a.value) || is_null(b.value)) return Matcher::constant(false);
      if (family_of(type_of(a.value)) != family_of(type_of(b.value)))
        fail(b, "these values are of different types");
      return Matcher::constant(satisfies(order_of(a.value, b.value), comparison) == wanted_);
    }
    const Attribute* column = scalar_column(a);
    const Attribute* other = b.column ? scalar_column(b) : nullptr;
    if (column == nullptr || (other == nullptr && is_null(b.value)))
      return Matcher::constant(false);
    if (other == nullptr)
      return within(*column, codes_where(*column, comparison, value_for(*column, b)));
    if (family_of(column->type()) != family_of(other->type()))
      fail(b, holds(*column) + ", but " + holds(*other));
    return Matcher::each([column, other, comparison, wanted = wanted_](Id id) {
      const AttributeValue mine = column->value_of(id);
      const AttributeValue theirs = other->value_of(id);
      return !is_null(mine) && !is_null(theirs) &&
             satisfies(order_of(mine, theirs), comparison) == wanted;
    });
  }

  /// Where the column equals one of the choices that are not NULL.
  [[nodiscard]] Matcher among_choices(const Attribute& column) const {
    CodeRanges ranges;
    std::set<AttributeList> lists;
    for (const Operand& choice : choices()) {
      if (choice.column) fail(choice, "expected a value (a string needs single quotes)");
      if (column.values().size() == 0 || is_null(choice.value)) continue;
      AttributeValue value = value_for(column, choice);
      if (auto* list = std::get_if<AttributeList>(&value)) {
        lists.insert(std::move(*list));
        continue;
      }
      for (const CodeRange& range : codes_where(column, Relation::equal, value)) {
        ranges.push_back(range);
      }
    }
    Matcher test = within(column, united(std::move(ranges)));
    if (lists.empty()) return test;
    const auto kept = std::make_shared<const std::set<AttributeList>>(std::move(lists));
    return Matcher::any({test, each_list(column, [kept](const AttributeList& list) {
                           return kept->contains(list);
                         })});
  }

  [[nodiscard]] std::span<const Operand> choices() const {
    return std::span(test_.operands).subspan(1);
  }
  [[nodiscard]] bool has_null_choice() const {
    return std::ranges::any_of(choices(), is_null, &Operand::value);
  }

  [[nodiscard]] Matcher one_of() const {
    const Attribute* column = scalar_column(first_);
    if (choices().empty()) return Matcher::constant(!wanted_);
    const Matcher test = among_choices(column_of(first_));
    return column == nullptr || (!wanted_ && has_null_choice()) ? Matcher::constant(false) : test;
  }

  [[nodiscard]] Matcher contains(const Operand& item) const {
    const Attribute& column = column_of(first_);
    const auto* text = std::get_if<std::string>(&item.value);
    if (item.column || (text == nullptr && !is_null(item.value)))
      fail(item, test_.text ? "expected a string in single quotes" : "contains takes one string");
    if (column.values().size() == 0 || text == nullptr) return Matcher::constant(false);
    if (!column.is_list()) fail(first_, holds(column) + ", and contains needs lists of strings");
    const Matcher has =
        Matcher::has(column, text_codes(column.dictionary(), Relation::equal, *text));
    return wanted_ ? has : Matcher::all({is_present(column), has.negated()});
  }

  [[nodiscard]] Matcher is_true() const {
    if (first_.column) {
      const Attribute* column = scalar_column(first_);
      if (column != nullptr && column->type() != ColumnType::boolean)
        fail(first_, holds(*column) + ", so it needs a comparison");
    } else if (type_of(first_.value) != ColumnType::integer) {
      fail(first_, "expected a comparison");
    }
    return compare(first_, Relation::unequal, {.value = std::int64_t{0}});
  }

  /// Where it is true. For `unequal`, where `equal` is.
  [[nodiscard]] Matcher bind_plain() const {
    if (test_.form == Expression::Form::contains) return contains(test_.operands[1]);
    const Attribute& column = column_of(first_);
    if (test_.comparison == Relation::equal || test_.comparison == Relation::unequal) {
      const Matcher test = among_choices(column);
      return has_null_choice() ? Matcher::any({is_present(column).negated(), test}) : test;
    }
    const Operand& bound = test_.operands[1];
    if (!column.is_list() || column.values().size() == 0)
      return compare(first_, test_.comparison, bound);
    if (is_null(bound.value)) return Matcher::constant(false);
    const auto* list = std::get_if<AttributeList>(&bound.value);
    if (list == nullptr) fail(bound, holds(column) + ", which are not above or below one value");
    return each_list(column, [list, comparison = test_.comparison](const AttributeList& own) {
      return satisfies(order_of(own, *list), comparison);
    });
  }

  const Expression& test_;
  const Operand& first_;
  const Records& records_;
  std::size_t rows_;
  bool wanted_;
};

Matcher bind_tree(const Expression& expression, const Records& records, std::size_t rows,
                  bool wanted) {
  using Form = Expression::Form;
  if (expression.form == Form::negation)
    return bind_tree(*expression.parts[0], records, rows, !wanted);
  if (!expression.operands.empty()) return TestBinder(expression, records, rows, wanted).bind();
  std::vector<Matcher> parts;
  parts.reserve(expression.parts.size());
  for (const auto& part : expression.parts)
    parts.push_back(bind_tree(*part, records, rows, wanted));
  return (expression.form == Form::all) == wanted ? Matcher::all(std::move(parts))
                                                  : Matcher::any(std::move(parts));
}

}  // namespace

Matcher bind_condition(const Expression& expression, const Records& records, std::size_t rows) {
  return bind_tree(expression, records, rows, true);
}

}  // namespace deltaemg
