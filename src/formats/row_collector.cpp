#include "formats/row_collector.hpp"

#include <algorithm>
#include <cmath>

#include "formats/scalars.hpp"

namespace deltaemg::formats {
namespace {

/// From here on, a double rounds to a float's infinity.
constexpr double kFloatOverflow = 0x1.ffffffp127;

bool counts_rows(const std::vector<Id>& ids) {
  const auto jumps = [](Id before, Id after) { return after - 1 != before; };
  return ids.front() <= 1 && std::adjacent_find(ids.begin(), ids.end(), jumps) == ids.end();
}

bool repeats(std::vector<Id> ids) {
  std::sort(ids.begin(), ids.end());
  return std::adjacent_find(ids.begin(), ids.end()) != ids.end();
}

}  // namespace

IdSource id_source_for(std::string_view name) {
  const std::string key = lower(name);
  if (is_one_of(key, "id ids _id")) return IdSource::named;
  if (key.empty() || key.starts_with("unnamed: ") || key == "row number" ||
      is_one_of(key,
                "index idx row rowid row_id rownum row_number rownames row.names row_names "
                "level_0 ...1 # no no. nr nr. __index_level_0__")) {
    return IdSource::row_numbers;
  }
  const bool suffix = key.ends_with("_id") || key.ends_with(" id") || key.ends_with(".id") ||
                      key.ends_with("-id") || name.ends_with("Id") ||
                      (name.size() > 2 && name.ends_with("ID") && name[name.size() - 3] >= 'a');
  const bool known = is_one_of(key, "key pk uid uuid guid docid itemid userid identifier sku");
  return suffix || known ? IdSource::guessed : IdSource::none;
}

std::size_t label_rank(std::string_view name) {
  return find_word(
      "label labels name word token title filename file path url text sentence "
      "content document class category target",
      lower(name));
}

bool is_vector_name(std::string_view name) {
  return is_one_of(lower(name), "embedding embeddings vector vectors emb vec values");
}

std::string checked_label(const Input& input, std::string_view where, std::size_t number,
                          std::string_view label) {
  if (label.size() > kMaxLabelBytes) {
    input.fail({where, " ", number, ": the label is longer than the limit of ",
                kMaxLabelBytes >> 20, " MiB; to do without labels, pass ",
                input.option("label_column", "none")});
  }
  std::string text;
  for (std::string_view rest = label; !rest.empty();) {
    char32_t character = 0;
    const bool valid = take_utf8(rest, character);
    if (!valid && !input.options().encoding) {
      input.fail({where, " ", number, ": ", excerpt(label), " is not UTF-8; pass ",
                  input.option("encoding", "cp1252"), " if that is the file's code page, or ",
                  input.option("encoding", "utf-8"), " to replace such bytes"});
    }
    append_utf8(text, valid ? character : kReplacementCharacter);
  }
  return text;
}

RowCollector::RowCollector(const Input& input, NumberStyle style) : input_(input), style_(style) {}

std::optional<std::size_t> RowCollector::add_values(std::size_t line,
                                                    std::span<const std::string_view> items) {
  const bool whole = input_.purpose() != Purpose::vectors;
  const std::size_t widest = input_.max_text_dim();
  if (items.size() > widest) input_.fail_at(line, {"more values than the limit of ", widest});
  if (items.empty()) input_.fail_at(line, {"the vector is empty"});
  Matrix& values = file_.values;
  if (rows_ == 0) {
    values = Matrix(whole ? Scalar::int64 : Scalar::float32, 0, items.size());
    first_line_ = line;
  } else if (items.size() != values.dim()) {
    input_.fail_at(line, {items.size(), " values, but line ", first_line_, " has ", values.dim()});
  }
  input_.check_shape(++rows_, items.size());
  values.resize(rows_);
  char* row = values.data() + (rows_ - 1) * values.row_bytes();
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (whole) {
      const auto value = parse_integer(items[i], style_);
      if (!value) return i;
      store(row + i * sizeof(std::int64_t), *value);
    } else {
      const auto value = parse_number(items[i], style_);
      if (!value || std::abs(*value) >= kFloatOverflow) return i;
      store(row + i * sizeof(float), static_cast<float>(*value));
    }
  }
  return std::nullopt;
}

void RowCollector::add_vector(std::size_t line, std::span<const std::string_view> items) {
  if (const auto bad = add_values(line, items)) {
    input_.fail_at(line, {"value ", *bad + 1, ": ", complaint(items[*bad])});
  }
}

std::string RowCollector::complaint(std::string_view item) const {
  if (item.empty()) return "the value is missing";
  if (item == "...") return "the vector was shortened with '...' when it was saved; save lists";
  const char* cause = " is not a number";
  if (input_.purpose() != Purpose::vectors) {
    cause = " is not an id: a whole number below 2^63, with all its digits";
  } else if (parse_number(item, style_)) {
    cause = " is too large for float32";
  } else if (is_missing(item)) {
    cause = " is missing or not finite";
  }
  return excerpt(item) + cause;
}

void RowCollector::add_id(std::size_t line, std::string_view text) {
  if (text.empty() && id_source_ >= IdSource::named) input_.fail_at(line, {"the id is missing"});
  const auto id = parse_integer(text, style_);
  const bool zero_padded = text.size() > 1 && text[0] == '0' && is_digit(text[1]);
  if (text_ids_.empty() && id && *id >= 0 && (id_source_ == IdSource::required || !zero_padded)) {
    file_.ids.push_back(*id);
    return;
  }
  if (id_source_ == IdSource::required) {
    input_.fail_at(line, {excerpt(text),
                          " is not an id: a whole number from 0 to 2^63 - 1, with "
                          "all its digits",
                          input_.purpose() != Purpose::vectors
                              ? ""
                              : "; to keep names, pass " + input_.option("label_column")});
  }
  if (!file_.ids.empty() && id_source_ == IdSource::named && !input_.options().label_column) {
    input_.fail_at(line, {excerpt(text),
                          " is not a whole number from 0 up, as the ids above it are; to keep them "
                          "all as labels, pass ",
                          input_.option("label_column", printable(id_place_))});
  }
  if (!file_.ids.empty()) {
    note({"the id on line ", line, ", ", excerpt(text), ", is no whole number from 0 up, so the ",
          "ids are kept as labels"});
    for (const Id earlier : file_.ids) text_ids_.push_back(std::to_string(earlier));
    file_.ids = {};
  }
  if (input_.options().label_column) text = "";  // They will not be kept.
  text_ids_.push_back(checked_label(input_, "line", line, text));
}

void RowCollector::add_label(std::size_t line, std::string_view text) {
  file_.labels.push_back(checked_label(input_, "line", line, text));
}

void RowCollector::settle_ids() {
  if (!text_ids_.empty()) {
    const bool labelled = !file_.labels.empty();
    if (input_.options().label_column || (labelled && id_source_ < IdSource::named)) {
      note({"left out ", excerpt(id_place_), ", whose ids are not whole numbers"});
      return;
    }
    if (labelled) {
      note({"the labels are the ids in ", excerpt(id_place_), "; choose others with ",
            input_.option("label_column")});
    }
    file_.labels = std::move(text_ids_);
  } else if (!file_.ids.empty() && id_source_ < IdSource::named) {
    const bool counting = id_source_ == IdSource::row_numbers && counts_rows(file_.ids);
    if (!counting && !repeats(file_.ids)) return;
    file_.ids = {};
    if (counting) {
      note({"left out the row numbers; to take them as ids, pass ",
            input_.option("id_column", printable(id_place_))});
    } else {
      note({"left out column ", excerpt(id_place_), ", whose ids repeat"});
    }
  }
}

VectorFile RowCollector::finish() {
  if (rows_ == 0 && input_.purpose() != Purpose::ids) input_.fail({"the file holds no vectors"});
  settle_ids();
  return std::move(file_);
}

}  // namespace deltaemg::formats
