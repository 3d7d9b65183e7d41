#include "formats/attribute_collector.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "formats/quoting.hpp"
#include "rows/values.hpp"

namespace deltaemg::formats {
namespace {

/// In the order of ColumnType. The first name of each is the one that messages use.
constexpr std::array<std::string_view, 6> kTypeNames{
    "integer int", "float real", "boolean bool", "string str text", "timestamp datetime date",
    "list strings"};

std::string_view name_of(ColumnType type) {
  const std::string_view names = kTypeNames[static_cast<std::size_t>(type)];
  return names.substr(0, names.find(' '));
}

/// "true" and "false" in any case. With `loosely`, also t, f, yes, no, y, n, 1 and 0.
std::optional<bool> parse_boolean(std::string_view text, bool loosely) {
  if (text.size() > 5) return std::nullopt;
  const std::string word = lower(text);
  if (is_one_of(word, loosely ? "true t yes y 1" : "true")) return true;
  if (is_one_of(word, loosely ? "false f no n 0" : "false")) return false;
  return std::nullopt;
}

/// Quoted strings in square brackets, as JSON, Python and NumPy write them. With `loosely`, also
/// PostgreSQL's "{a,b}", and plain text that commas, semicolons or bars part. Nulls are passed
/// over.
std::optional<std::vector<std::string>> parse_string_list(std::string_view text, bool loosely) {
  const bool square = text.starts_with('[') && text.ends_with(']');
  if (!square && !loosely) return std::nullopt;
  const bool enclosed = square || (text.starts_with('{') && text.ends_with('}'));
  if (enclosed) text = text.substr(1, text.size() - 2);
  const std::string_view marks = enclosed ? "," : ",;|";
  std::vector<std::string> items;
  while (!(text = trim(text)).empty()) {
    if (text[0] == '"' || (square && text[0] == '\'')) {
      if (!take_quoted(text, items.emplace_back())) return std::nullopt;
    } else {
      // NumPy parts its items by spaces alone.
      const std::string_view word = text.substr(0, text.find_first_of(", \n"));
      const bool null = enclosed && is_one_of(word, "null NULL None nan NaN <NA>");
      const std::string_view item = text.substr(0, text.find_first_of(marks));
      if (null && (!loosely || trim(item) == word || item.find('\'') != std::string_view::npos)) {
        text.remove_prefix(word.size());
      } else if (loosely) {
        items.emplace_back(trim(item));
        text.remove_prefix(item.size());
      } else {
        return std::nullopt;
      }
    }
    text = trim(text);
    if (text.substr(0, 1).find_first_of(marks) == 0) text.remove_prefix(1);
  }
  return items;
}

std::optional<double> parse_real(std::string_view text, NumberStyle style) {
  if (text.size() <= 9 && is_one_of(lower(text), "inf +inf -inf infinity -infinity")) {
    return std::numeric_limits<double>::infinity() * (text[0] == '-' ? -1 : 1);
  }
  return parse_number(text, style);
}

/// "007" and "+4930123" are names, and a double would lose the end of a long whole number.
bool is_code(std::string_view text) {
  const std::string_view digits =
      text.substr(text.starts_with('-') || text.starts_with('+') ? 1 : 0);
  if (digits.size() < 2 || !std::all_of(digits.begin(), digits.end(), is_digit)) return false;
  return digits[0] == '0' || (text[0] == '+' && digits.size() > 6) || !parse_integer(text);
}

bool fits_double(std::string_view text) {
  const auto whole = text.size() > 15 ? parse_integer(text) : std::nullopt;
  return !whole || std::is_eq(compare_numbers(*whole, static_cast<double>(*whole)));
}

std::optional<std::int64_t> time_in_any_order(std::string_view text) {
  for (const DateOrder order : {DateOrder::dmy, DateOrder::mdy, DateOrder::ymd}) {
    if (const auto time = parse_time(text, order)) return time;
  }
  return std::nullopt;
}

/// Whether it starts as 2024-12-31 does, which sorts rightly even as text.
bool is_iso_date(std::string_view text) {
  return text.size() >= 10 && text[4] == '-' && text[7] == '-' && is_digit(text[9]);
}

/// Calls `use` with the member of Column that holds values of that type.
void with_member(ColumnType type, auto use) {
  if (type == ColumnType::real) return use(&Column::reals);
  if (type == ColumnType::string) return use(&Column::strings);
  return type == ColumnType::strings ? use(&Column::lists) : use(&Column::integers);
}

std::size_t count_present(const Column& column) {
  return column.size() -
         static_cast<std::size_t>(std::count(column.missing.begin(), column.missing.end(), true));
}

void append_missing(Column& column) {
  with_member(column.type, [&](auto values) { (column.*values).emplace_back(); });
  column.missing.resize(column.size() - 1);
  column.missing.push_back(true);
}

template <class Values, class Value>
bool append_if(Values& values, std::optional<Value> value) {
  if (value) values.push_back(std::move(*value));
  return value.has_value();
}

bool is_missing_at(const Column& column, std::size_t row) {
  return !column.missing.empty() && column.missing[row];
}

}  // namespace

AttributeChoice parse_attribute(std::string_view item) {
  // Any other word after a colon is part of the name, as in "dc:title".
  const std::size_t colon = item.rfind(':');
  for (std::size_t i = 0; colon != std::string_view::npos && i < kTypeNames.size(); ++i) {
    if (is_one_of(lower(trim(item.substr(colon + 1))), kTypeNames[i]))
      return {std::string(trim(item.substr(0, colon))), static_cast<ColumnType>(i)};
  }
  return {std::string(trim(item)), std::nullopt};
}

std::vector<AttributeChoice> parse_attribute_list(const ReadOptions& options) {
  std::vector<AttributeChoice> choices;
  const std::string list = options.attributes.value_or("");
  const std::string option = spell_option(options, "attributes");
  for (const std::string_view item : split(list, ',')) {
    const std::string& column = choices.emplace_back(parse_attribute(item)).column;
    if (column.empty()) throw InvalidArgument(option + " must be columns, parted by commas");
    if (std::ranges::count(choices, column, &AttributeChoice::column) > 1)
      throw InvalidArgument(concat({option, " names ", excerpt(column), " twice"}));
  }
  return choices;
}

std::string checked_text(const Input& input, std::size_t number, std::string_view text) {
  if (is_utf8(text)) return std::string(text);
  if (!input.options().encoding) {
    input.fail_at(number,
                  {excerpt(text), " is not UTF-8; pass ", input.option("encoding", "cp1252"),
                   " if that is the file's code page, or ", input.option("encoding", "utf-8"),
                   " to replace such bytes"});
  }
  std::string mended;
  for (char32_t character = 0; !text.empty();)
    append_utf8(mended, take_utf8(text, character) ? character : kReplacementCharacter);
  return mended;
}

std::string text_at(const Column& column, std::size_t row) {
  if (is_missing_at(column, row)) return "";
  if (column.type == ColumnType::string) return column.strings[row];
  if (column.type == ColumnType::real) {
    const double real = column.reals[row];
    const auto whole = std::abs(real) < 0x1p53 ? as_integer(real) : std::nullopt;
    return whole ? std::to_string(*whole) : shortest(real);
  }
  if (column.type == ColumnType::boolean) return column.integers[row] != 0 ? "true" : "false";
  return std::to_string(column.integers[row]);
}

AttributeCollector::AttributeCollector(const Input& input, const AttributeChoice& choice,
                                       NumberStyle style)
    : input_(input),
      name_(choice.column),
      type_(choice.type),
      named_type_(choice.type.has_value()),
      remembered_(choice.remembered),
      style_(style) {
  if (const auto& order = input.options().date_order)
    orders_ = {static_cast<DateOrder>(find_word("dmy mdy ymd", *order))};
}

void AttributeCollector::add_text(std::size_t line, std::string_view text, Spelling spelling) {
  seen_ |= spelling != Spelling::absent;
  bytes_ += sizeof(Text) + text.size();
  texts_.push_back({checked_text(input_, line, text), line, spelling});
}

void AttributeCollector::add_value(std::size_t number, ColumnType declared, Column& from,
                                   std::size_t row) {
  seen_ = true;
  type_ = typed_.type = type_.value_or(declared);
  bytes_ += sizeof(std::int64_t);
  if (*type_ != from.type) {
    if (from.type == ColumnType::timestamp || from.type == ColumnType::strings) {
      input_.refuse("attributes", {"asks for ", excerpt(name_), " as ", name_of(*type_),
                                   ", but its type is ", name_of(from.type)});
    }
    const Text value{text_at(from, row), number, Spelling::cell};
    // Dates are judged as a whole column.
    if (type_ == ColumnType::timestamp) return add_text(number, value.text, value.spelling);
    bytes_ += sizeof(std::string) + value.text.size();
    if (!append(typed_, value)) fail_type(value);
    return;
  }
  if (is_missing_at(from, row) || (from.type == ColumnType::real && std::isnan(from.reals[row])))
    return append_missing(typed_);
  if (!from.strings.empty()) bytes_ += sizeof(std::string) + from.strings[row].size();
  for (std::size_t i = 0; !from.lists.empty() && i < from.lists[row].size(); ++i)
    bytes_ += sizeof(std::string) + from.lists[row][i].size();
  with_member(from.type,
              [&](auto values) { (typed_.*values).push_back(std::move((from.*values)[row])); });
}

bool AttributeCollector::append(Column& column, const Text& value) const {
  const bool quoted = value.spelling == Spelling::string;
  const bool as_string = column.type == ColumnType::string;
  const std::string_view text = as_string || quoted ? value.text : trim(value.text);
  // Among strings, "NA" may be a country, and "None" a word.
  const bool missing = as_string
                           ? !quoted && value.spelling != Spelling::quoted &&
                                 (text.empty() || text == "\\N" ||
                                  (value.spelling == Spelling::literal && text == "NaN"))
                           : (!quoted || text.empty()) && (is_missing(text) || text == "NaT") &&
                                 !parse_real(text, style_);
  if (missing) {
    append_missing(column);
    return true;
  }
  if (as_string) {
    if (value.spelling == Spelling::literal && !named_type_) return false;
    column.strings.emplace_back(text);
    return true;
  }
  if (column.type == ColumnType::timestamp)
    return append_if(column.integers, time_in_any_order(text));
  if (!named_type_ && (quoted || is_code(text))) return false;
  if (column.type == ColumnType::boolean)
    return append_if(column.integers, parse_boolean(text, named_type_));
  if (column.type == ColumnType::strings)
    return append_if(column.lists, parse_string_list(text, named_type_));
  if (column.type == ColumnType::real)
    return (named_type_ || fits_double(text)) && append_if(column.reals, parse_real(text, style_));
  const bool written_whole = text.find_first_of("eE") == std::string::npos &&
                             text.find(style_.decimal) == std::string::npos;
  return (named_type_ || written_whole) && append_if(column.integers, parse_integer(text, style_));
}

const AttributeCollector::Text* AttributeCollector::stray_among(ColumnType type) const {
  Column fitting{.name = name_, .type = type};
  const Text* stray = nullptr;
  std::size_t strays = 0;
  for (const Text& value : texts_) {
    if (!append(fitting, value) && strays++ == 0) stray = &value;
  }
  return count_present(fitting) > strays ? stray : nullptr;
}

const AttributeCollector::Text* AttributeCollector::fill(Column& column) const {
  for (const Text& value : texts_) {
    if (!append(column, value)) return &value;
  }
  return nullptr;
}

Column AttributeCollector::infer() const {
  const Text* misfit = nullptr;
  ColumnType nearest = ColumnType::real;  // The type that the most values at the top had.
  for (const ColumnType type : {ColumnType::integer, ColumnType::real, ColumnType::boolean,
                                ColumnType::timestamp, ColumnType::strings}) {
    Column column{.name = name_, .type = type};
    const Text* stop = fill(column);
    if (count_present(column) == 0) continue;
    if (stop == nullptr) return column;
    if (misfit == nullptr || stop > misfit) std::tie(misfit, nearest) = std::pair(stop, type);
  }
  Column column{.name = name_, .type = ColumnType::string};
  if (const Text* stop = fill(column)) {
    if (count_present(column) > 0 && (misfit == nullptr || stop > misfit)) misfit = stop;
    fail_value(
        misfit != nullptr ? *misfit : *stop,
        {misfit != nullptr ? ", which is of another type than the values above it"
                           : ", which is no 64-bit number, Boolean, string or list of strings",
         "; to keep them all as text, pass "},
        "string");
  }
  const auto local = [](const Text& value) {
    return !is_iso_date(value.text) && time_in_any_order(value.text);
  };
  if (const Text* stray = stray_among(ColumnType::timestamp);
      stray != nullptr && std::ranges::any_of(texts_, local))
    fail_value(*stray, {", but most are dates; to keep them all as text, pass "}, "string");
  if (misfit != nullptr || (misfit = stray_among(ColumnType::real)) != nullptr) {
    input_.note({"the attribute ", excerpt(name_), " is read as strings, since ",
                 excerpt(misfit->text), " on ", input_.place(misfit->line), " is no ",
                 name_of(nearest)});
  }
  return column;
}

// One date such as 13/01/2024 tells how to read the others.
void AttributeCollector::order_dates(Column& column) {
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < texts_.size(); ++row) {
    if (is_missing_at(column, row) || is_iso_date(texts_[row].text)) continue;
    rows.push_back(row);
    std::erase_if(orders_,
                  [&](DateOrder order) { return !parse_time(trim(texts_[row].text), order); });
    if (orders_.empty()) {
      fail_value(texts_[row], {", whose day and month are not in the order of ",
                               input_.options().date_order ? input_.option("date_order")
                                                           : "the dates above it"});
    }
  }
  for (const std::size_t row : rows) {
    const std::string_view text = trim(texts_[row].text);
    column.integers[row] = *parse_time(text, orders_[0]);
    for (const DateOrder order : std::span(orders_).subspan(1)) {
      if (parse_time(text, order) == column.integers[row]) continue;
      fail_value(texts_[row],
                 {", which could be more than one date; pass ", input_.option("date_order", "dmy"),
                  ", mdy or ymd, or, for text, "},
                 "string");
    }
  }
}

void AttributeCollector::fail_value(const Text& value, Pieces cause, const char* as) const {
  input_.fail_at(value.line,
                 {"the attribute ", excerpt(name_), " is ", excerpt(value.text), concat(cause),
                  as == nullptr ? "" : input_.option("attributes", printable(name_) + ":" + as)});
}

void AttributeCollector::fail_type(const Text& value) const {
  if (named_type_) fail_value(value, {", which is no ", name_of(*type_)});
  const bool number = value.spelling != Spelling::string && parse_real(value.text, style_) &&
                      !is_code(value.text) && fits_double(value.text);
  fail_value(value,
             {", but the first rows have ",
              all_missing_ ? "no value" : concat({"the type ", name_of(*type_)}),
              "; name its type, as in "},
             number ? "float" : "string");
}

void AttributeCollector::check_seen() const {
  if (!seen_ && !remembered_)
    input_.refuse("attributes", {"names ", excerpt(name_), ", which no row has"});
}

std::optional<Column> AttributeCollector::take() {
  bytes_ = 0;
  if (remembered_ && !seen_) {
    texts_.clear();
    return std::nullopt;
  }
  Column column = std::exchange(typed_, {});
  if (!type_) {
    column = infer();
    type_ = column.type;
    all_missing_ = count_present(column) == 0;
  } else if (!texts_.empty()) {
    // Strings were only a guess, so see that the first values bear it out.
    const auto present = std::find_if(texts_.begin(), texts_.end(), [](const Text& value) {
      return !value.text.empty() && value.text != "\\N";
    });
    if (all_missing_ && present != texts_.end()) {
      if (infer().type != *type_) fail_type(*present);
      all_missing_ = false;
    }
    column.type = *type_;
    if (const Text* misfit = fill(column)) fail_type(*misfit);
  }
  column.name = name_;
  if (!column.missing.empty()) column.missing.resize(column.size());
  if (column.type == ColumnType::timestamp) order_dates(column);
  texts_.clear();
  return column;
}

}  // namespace deltaemg::formats
