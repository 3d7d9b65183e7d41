#include "formats/attribute_collector.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "formats/cells.hpp"
#include "formats/quoting.hpp"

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

std::vector<AttributeChoice> parse_attribute_list(const ReadOptions& options) {
  std::vector<AttributeChoice> choices;
  const auto refuse = [&](Pieces cause) {
    throw InvalidArgument(concat({spell_option(options, "attributes"), " ", concat(cause)}));
  };
  if (!options.attributes) return choices;
  const std::string_view list = *options.attributes;
  for (std::size_t start = 0, end = 0; start <= list.size(); start = end + 1) {
    end = std::min(list.find(',', start), list.size());
    std::string_view item = trim(list.substr(start, end - start));
    std::optional<ColumnType> type;
    // Any other word after a colon is part of the name, as in "dc:title".
    if (const std::size_t colon = item.rfind(':'); colon != std::string_view::npos) {
      for (std::size_t i = 0; i < kTypeNames.size(); ++i) {
        if (is_one_of(lower(trim(item.substr(colon + 1))), kTypeNames[i]))
          type = static_cast<ColumnType>(i);
      }
      if (type) item = trim(item.substr(0, colon));
    }
    if (item.empty()) refuse({"must be columns, parted by commas"});
    for (const AttributeChoice& earlier : choices) {
      if (earlier.column == item) refuse({"names ", excerpt(item), " twice"});
    }
    choices.push_back({std::string(item), type});
  }
  return choices;
}

std::string checked_text(const Input& input, std::string_view unit, std::size_t number,
                         std::string_view text) {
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
  if (column.type == ColumnType::real) return shortest(column.reals[row]);
  if (column.type == ColumnType::boolean) return column.integers[row] != 0 ? "true" : "false";
  return std::to_string(column.integers[row]);
}

AttributeCollector::AttributeCollector(const Input& input, const AttributeChoice& choice,
                                       NumberStyle style, std::string_view unit)
    : input_(input),
      name_(choice.column),
      type_(choice.type),
      named_type_(choice.type.has_value()),
      style_(style),
      unit_(unit) {}

void AttributeCollector::rename(std::string_view name) {
  // A heading in another letter case must not start a second column in the index.
  if (lower(name) != lower(name_)) name_ = checked_text(input_, unit_, 1, name);
}

void AttributeCollector::add_text(std::size_t line, std::string_view text, Spelling spelling) {
  bytes_ += sizeof(Text) + text.size();
  texts_.push_back({checked_text(input_, unit_, line, text), line, spelling});
}

void AttributeCollector::add_value(std::size_t number, Column& from, std::size_t row) {
  if (type_ && *type_ != from.type) {
    if (from.type == ColumnType::timestamp || from.type == ColumnType::strings) {
      input_.refuse("attributes", {"asks for ", excerpt(name_), " as ", name_of(*type_),
                                   ", but its type is ", name_of(from.type)});
    }
    return add_text(number, text_at(from, row), Spelling::cell);
  }
  type_ = typed_.type = from.type;
  bytes_ += sizeof(std::int64_t);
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
  const std::string& text = value.text;
  const bool quoted = value.spelling == Spelling::string;
  const bool as_string = column.type == ColumnType::string;
  // Among strings, "NA" may be a country, and "None" a word.
  const bool missing = as_string
                           ? !quoted && (text.empty() || text == "\\N" ||
                                         (value.spelling == Spelling::literal && text == "NaN"))
                           : (!quoted || text.empty()) && (is_missing(text) || text == "NaT") &&
                                 !parse_real(text, style_);
  if (missing) {
    append_missing(column);
    return true;
  }
  if (as_string) {
    if (value.spelling == Spelling::literal && !named_type_) return false;
    column.strings.push_back(text);
    return true;
  }
  if (column.type == ColumnType::timestamp) return append_if(column.integers, parse_iso_time(text));
  if (!named_type_ && (quoted || is_code(text))) return false;
  if (column.type == ColumnType::boolean)
    return append_if(column.integers, parse_boolean(text, named_type_));
  if (column.type == ColumnType::strings)
    return append_if(column.lists, parse_string_list(text, named_type_));
  if (column.type == ColumnType::real) return append_if(column.reals, parse_real(text, style_));
  const bool written_whole = text.find_first_of("eE") == std::string::npos &&
                             text.find(style_.decimal) == std::string::npos;
  return (named_type_ || written_whole) && append_if(column.integers, parse_integer(text, style_));
}

const AttributeCollector::Text* AttributeCollector::stray_among_numbers() const {
  Column numbers{.name = name_, .type = ColumnType::real};
  const Text* stray = nullptr;
  std::size_t strays = 0;
  for (const Text& value : texts_) {
    if (!append(numbers, value) && strays++ == 0) stray = &value;
  }
  const auto missing = std::count(numbers.missing.begin(), numbers.missing.end(), true);
  return numbers.size() - static_cast<std::size_t>(missing) > strays ? stray : nullptr;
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
      const auto dated = [](const Text& value) {
        return value.text.empty() || is_local_date(value.text);
      };
      if (misfit == nullptr && (misfit = stray_among_numbers()) != nullptr) {
        nearest = ColumnType::real;
      }
      if (misfit != nullptr) {
        notes.push_back(concat({"the attribute ", excerpt(name_), " is read as strings, since ",
                                excerpt(misfit->text), " on ", unit_, " ", misfit->line, " is no ",
                                name_of(nearest)}));
      } else if (any && std::all_of(texts_.begin(), texts_.end(), dated)) {
        notes.push_back(
            concat({"the attribute ", excerpt(name_),
                    " is read as strings; only dates such as 2024-12-31 are timestamps"}));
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
  input_.fail({unit_, " ", value.line, ": the attribute ", excerpt(name_), " is ",
               excerpt(value.text),
               misfit != nullptr ? ", which is of another type than the values above it"
                                 : ", which is no number, Boolean, string or list of strings",
               "; to keep them all as text, pass ",
               input_.option("attributes", printable(name_) + ":string")});
}

void AttributeCollector::fail_type(const Text& value) const {
  const std::string start = concat(
      {unit_, " ", value.line, ": the attribute ", excerpt(name_), " is ", excerpt(value.text)});
  if (named_type_) input_.fail({start, ", which is no ", name_of(*type_)});
  const bool number = value.spelling != Spelling::string && parse_real(value.text, style_);
  input_.fail({start, ", but the first rows have ",
               all_missing_ ? "no value" : concat({"the type ", name_of(*type_)}),
               "; name its type, as in ",
               input_.option("attributes", printable(name_) + (number ? ":float" : ":string"))});
}

Column AttributeCollector::take(std::vector<std::string>& notes) {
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
  texts_.clear();
  bytes_ = 0;
  return column;
}

}  // namespace deltaemg::formats
