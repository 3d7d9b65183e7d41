#include "formats/attribute_collector.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "formats/cells.hpp"
#include "formats/quoting.hpp"
#include "rows/values.hpp"

namespace deltaemg::formats {
namespace {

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

void append_missing(Column& column) {
  if (column.type == ColumnType::real) {
    column.reals.emplace_back();
  } else if (column.type == ColumnType::string) {
    column.strings.emplace_back();
  } else if (column.type == ColumnType::strings) {
    column.lists.emplace_back();
  } else {
    column.integers.emplace_back();
  }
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

std::string checked_text(const Input& input, std::string_view unit, std::size_t number,
                         std::string_view text) {
  if (is_utf8(text)) return std::string(text);
  std::string checked;
  for (std::string_view rest = text; !rest.empty();) {
    char32_t character = 0;
    const bool valid = take_utf8(rest, character);
    if (!valid && !input.options().encoding) {
      input.fail({unit, " ", number, ": ", excerpt(text), " is not UTF-8; pass ",
                  input.option("encoding", "cp1252"), " if that is the file's code page, or ",
                  input.option("encoding", "utf-8"), " to replace such bytes"});
    }
    append_utf8(checked, valid ? character : kReplacementCharacter);
  }
  return checked;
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
                                       NumberStyle style, std::string_view unit)
    : input_(input),
      name_(choice.column),
      type_(choice.type),
      named_type_(choice.type.has_value()),
      remembered_(choice.remembered),
      style_(style),
      unit_(unit) {
  if (const auto& order = input.options().date_order) {
    orders_ = {static_cast<DateOrder>(find_word("dmy mdy ymd", *order) / 4)};
  }
}

void AttributeCollector::add_text(std::size_t line, std::string_view text, Spelling spelling) {
  seen_ |= spelling != Spelling::absent;
  bytes_ += sizeof(Text) + text.size();
  texts_.push_back({checked_text(input_, unit_, line, text), line, spelling});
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
  if (is_missing_at(from, row) || (from.type == ColumnType::real && std::isnan(from.reals[row]))) {
    append_missing(typed_);
  } else if (from.type == ColumnType::real) {
    typed_.reals.push_back(from.reals[row]);
  } else if (from.type == ColumnType::string) {
    bytes_ += sizeof(std::string) + typed_.strings.emplace_back(from.strings[row]).size();
  } else if (from.type == ColumnType::strings) {
    for (const std::string& item : typed_.lists.emplace_back(std::move(from.lists[row])))
      bytes_ += sizeof(std::string) + item.size();
  } else {
    typed_.integers.push_back(from.integers[row]);
  }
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
  const auto missing = std::count(fitting.missing.begin(), fitting.missing.end(), true);
  return fitting.size() - static_cast<std::size_t>(missing) > strays ? stray : nullptr;
}

Column AttributeCollector::infer(std::vector<std::string>& notes) const {
  const Text* misfit = nullptr;
  ColumnType nearest = ColumnType::string;  // The type that the most values at the top had.
  for (const ColumnType type : {ColumnType::integer, ColumnType::real, ColumnType::boolean,
                                ColumnType::timestamp, ColumnType::strings, ColumnType::string}) {
    Column column{.name = name_, .type = type};
    const auto stop = std::find_if_not(texts_.begin(), texts_.end(),
                                       [&](const Text& value) { return append(column, value); });
    const bool any = static_cast<std::size_t>(std::count(
                         column.missing.begin(), column.missing.end(), true)) < column.size();
    if (stop == texts_.end() && type == ColumnType::string) {
      const auto local = [](const Text& value) {
        return !is_iso_date(value.text) && time_in_any_order(value.text);
      };
      if (const Text* stray = stray_among(ColumnType::timestamp);
          stray != nullptr && std::ranges::any_of(texts_, local)) {
        fail_value(*stray, {", but most are dates; to keep them all as text, pass ",
                            input_.option("attributes", printable(name_) + ":string")});
      }
      if (misfit == nullptr && (misfit = stray_among(ColumnType::real)) != nullptr) {
        nearest = ColumnType::real;
      }
      if (misfit != nullptr) {
        notes.push_back(concat({"the attribute ", excerpt(name_), " is read as strings, since ",
                                excerpt(misfit->text), " on ", unit_, " ", misfit->line, " is no ",
                                name_of(nearest)}));
      }
      return column;
    }
    if (stop == texts_.end()) {
      if (any) return column;
    } else if (any && (misfit == nullptr || &*stop > misfit)) {
      misfit = &*stop;
      nearest = type;
    }
  }
  const auto literal = [](const Text& value) {
    return value.spelling == Spelling::literal && !value.text.empty();
  };
  const Text& value =
      misfit != nullptr ? *misfit : *std::find_if(texts_.begin(), texts_.end(), literal);
  fail_value(value,
             {misfit != nullptr ? ", which is of another type than the values above it"
                                : ", which is no 64-bit number, Boolean, string or list of strings",
              "; to keep them all as text, pass ",
              input_.option("attributes", printable(name_) + ":string")});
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
      fail_value(texts_[row], {", which could be more than one date; pass ",
                               input_.option("date_order", "dmy"), ", mdy or ymd, or, for text, ",
                               input_.option("attributes", printable(name_) + ":string")});
    }
  }
}

void AttributeCollector::fail_value(const Text& value, Pieces cause) const {
  input_.fail({unit_, " ", value.line, ": the attribute ", excerpt(name_), " is ",
               excerpt(value.text), concat(cause)});
}

void AttributeCollector::fail_type(const Text& value) const {
  if (named_type_) fail_value(value, {", which is no ", name_of(*type_)});
  const bool number = value.spelling != Spelling::string && parse_real(value.text, style_) &&
                      !is_code(value.text) && fits_double(value.text);
  fail_value(value,
             {", but the first rows have ",
              all_missing_ ? "no value" : concat({"the type ", name_of(*type_)}),
              "; name its type, as in ",
              input_.option("attributes", printable(name_) + (number ? ":float" : ":string"))});
}

void AttributeCollector::check_seen() const {
  if (!seen_ && !remembered_)
    input_.refuse("attributes", {"names ", excerpt(name_), ", which no row has"});
}

std::optional<Column> AttributeCollector::take(std::vector<std::string>& notes) {
  bytes_ = 0;
  if (remembered_ && !seen_) {
    texts_.clear();
    return std::nullopt;
  }
  Column column = std::exchange(typed_, {});
  if (!type_) {
    column = infer(notes);
    type_ = column.type;
    all_missing_ = static_cast<std::size_t>(std::count(column.missing.begin(), column.missing.end(),
                                                       true)) == column.size();
  } else if (!texts_.empty()) {
    // Strings were only a guess, so see that the first values bear it out.
    const auto present = std::find_if(texts_.begin(), texts_.end(), [](const Text& value) {
      return !value.text.empty() && value.text != "\\N";
    });
    if (all_missing_ && present != texts_.end()) {
      if (infer(notes).type != *type_) fail_type(*present);
      all_missing_ = false;
    }
    column.type = *type_;
    for (const Text& value : texts_) {
      if (!append(column, value)) fail_type(value);
    }
  }
  column.name = name_;
  if (!column.missing.empty()) column.missing.resize(column.size());
  if (column.type == ColumnType::timestamp) order_dates(column);
  texts_.clear();
  return column;
}

}  // namespace deltaemg::formats
