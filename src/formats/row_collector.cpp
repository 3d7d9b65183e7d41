#include "formats/row_collector.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/rounding.hpp"
#include "formats/scalars.hpp"

namespace deltaemg::formats {
namespace {

/// From here on, a double rounds to a float's infinity.
constexpr double kFloatOverflow = 0x1.ffffffp127;

constexpr std::size_t kTrialValues = std::size_t{1} << 18;
/// More rows will lie closer together than the first do.
constexpr double kTrialShare = kHarmfulShare / 250;

bool counts_rows(const std::vector<Id>& ids) {
  const auto jumps = [](Id before, Id after) { return after - 1 != before; };
  return ids.front() <= 1 && std::adjacent_find(ids.begin(), ids.end(), jumps) == ids.end();
}

template <class Value>
bool repeats(std::vector<Value> ids) {
  std::sort(ids.begin(), ids.end());
  return std::adjacent_find(ids.begin(), ids.end()) != ids.end();
}

}  // namespace

std::string checked_label(const Input& input, std::size_t number, std::string_view label) {
  if (label.size() > kMaxLabelBytes && !input.options().for_store) {
    input.fail_at(number,
                  {"the label is longer than the limit of ", kMaxLabelBytes >> 20,
                   " MiB; to do without labels, pass ", input.option("label_column", "none")});
  }
  return checked_text(input, number, label);
}

void RowCollector::use(const RoleChooser& chooser) {
  const Roles& roles = chooser.roles();
  if (input_.purpose() == Purpose::vectors) used_ = chooser.report();
  if (roles.id) {
    id_source_ = roles.id_source;
    id_place_ = chooser.place(*roles.id);
  }
  for (AttributeChoice choice : roles.attributes) {
    // A heading in another letter case must not start a second column in the index.
    const std::string name = chooser.place(choice.at);
    if (lower(name) != lower(choice.column)) choice.column = checked_text(input_, 1, name);
    attributes_.emplace_back(input_, choice, style_);
  }
}

bool RowCollector::batch_is_full() const {
  std::size_t bytes = batch_bytes_;
  for (const AttributeCollector& attribute : attributes_) bytes += attribute.bytes();
  return rows_ > 0 && bytes >= input_.batch_bytes();
}

void RowCollector::settle_precision(double share) {
  if (!std::exchange(on_trial_, false) || rounding_reorders(file_.values.as_vectors(), share))
    return;
  file_.values = converted<float>(file_.values);
  real_type_ = Scalar::float32;
}

char* RowCollector::start_row(Scalar type, std::size_t dim) {
  if (batch_is_full()) input_.hand_over(take_batch());
  input_.check_shape(++rows_, dim);
  Matrix& values = file_.values;
  if (values.rows() == 0) values = Matrix(type, 0, dim);
  values.resize(values.rows() + 1);
  batch_bytes_ += values.row_bytes() / (on_trial_ ? 2 : 1);
  return values.data() + (values.rows() - 1) * values.row_bytes();
}

std::optional<std::size_t> RowCollector::add_values(std::size_t line,
                                                    std::span<const std::string_view> items) {
  const bool whole = input_.purpose() != Purpose::vectors;
  const std::size_t widest = input_.max_text_dim();
  if (items.size() > widest) input_.fail_at(line, {"more values than the limit of ", widest});
  if (items.empty()) input_.fail_at(line, {"the vector is empty"});
  if (rows_ == 0) {
    first_line_ = line;
    on_trial_ = !whole;
  } else if (items.size() != file_.values.dim()) {
    input_.fail_at(line,
                   {items.size(), " values, but line ", first_line_, " has ", file_.values.dim()});
  }
  if (on_trial_ && (rows_ * items.size() >= kTrialValues || batch_is_full()))
    settle_precision(kTrialShare);
  char* row = start_row(whole ? Scalar::int64 : real_type_, items.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    if (whole) {
      const auto value = parse_integer(items[i], style_);
      if (!value) return i;
      store(row + i * sizeof(std::int64_t), *value);
    } else {
      const auto value = parse_number(items[i], style_);
      if (!value || std::abs(*value) >= kFloatOverflow) return i;
      real_type_ == Scalar::float64 ? store(row + i * sizeof(double), *value)
                                    : store(row + i * sizeof(float), static_cast<float>(*value));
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
  if (input_.purpose() != Purpose::vectors) return concat({excerpt(item), kNoId});
  if (parse_number(item, style_)) return excerpt(item) + " is too large for float32";
  return excerpt(item) + (is_missing(item) ? " is missing or not finite" : " is not a number");
}

bool RowCollector::ids_are_keys() const {
  return input_.options().for_store && !input_.options().queries;
}

std::optional<Id> RowCollector::plain_id(std::string_view text) const {
  const auto id = parse_integer(text, style_);
  const bool zero_padded = text.size() > 1 && text[0] == '0' && is_digit(text[1]);
  const bool is_plain = !zero_padded || (id_source_ == IdSource::required && !ids_are_keys());
  return id && *id >= 0 && is_plain ? id : std::nullopt;
}

void RowCollector::add_id(std::size_t line, std::string_view text) {
  if (text.empty() && id_source_ >= IdSource::named) input_.fail_at(line, {"the id is missing"});
  if (id_use_ == IdUse::nothing) return;
  batch_bytes_ += sizeof(Id);
  const auto id = plain_id(text);
  if (ids_are_keys()) {
    if (id) file_.ids.push_back(*id);
    batch_bytes_ += sizeof(std::string) + text.size();
    text_ids_.push_back(checked_text(input_, line, text));
    return;
  }
  const bool names = id_use_ == IdUse::labels || !text_ids_.empty();
  if (!names && id) {
    file_.ids.push_back(*id);
    return;
  }
  if (id_source_ == IdSource::required) {
    input_.fail_at(line, {excerpt(text), kNoId,
                          input_.purpose() != Purpose::vectors
                              ? ""
                              : "; to keep names, pass " + input_.option("key_column") + " or " +
                                    input_.option("label_column")});
  }
  if (!names && (settled_ || (!file_.ids.empty() && id_source_ == IdSource::named &&
                              !input_.options().label_column))) {
    input_.fail_at(
        line,
        {excerpt(text), " is not a whole number from 0 up, as the ids above it are; ",
         "to keep them all as labels, pass ", input_.option("label_column", printable(id_place_)),
         ", or as keys, ", input_.option("key_column", printable(id_place_))});
  }
  if (!file_.ids.empty()) {
    input_.note({"the id on ", input_.place(line), ", ", excerpt(text),
                 ", is no whole number from 0 up, so the ids are kept as labels"});
    for (const Id earlier : file_.ids) text_ids_.push_back(std::to_string(earlier));
    file_.ids = {};
  }
  if (input_.options().label_column) text = "";  // They will not be kept.
  batch_bytes_ += sizeof(std::string) + text.size();
  text_ids_.push_back(checked_label(input_, line, text));
}

void RowCollector::add_label(std::size_t line, std::string_view text) {
  batch_bytes_ += sizeof(std::string) + text.size();
  file_.labels.resize(file_.values.rows() - 1);
  file_.labels.push_back(checked_label(input_, line, text));
}

void RowCollector::add_key(std::size_t line, std::string_view text) {
  if (text.empty()) input_.fail_at(line, {"the key is missing"});
  batch_bytes_ += sizeof(std::string) + text.size();
  file_.keys.push_back(checked_text(input_, line, text));
}

RowCollector::IdUse RowCollector::choose_id_use() {
  if (ids_are_keys() && file_.ids.size() < text_ids_.size()) {
    const bool lacks_any = std::ranges::count(text_ids_, "") > 0;
    if (id_source_ >= IdSource::named || (!lacks_any && !repeats(text_ids_))) return IdUse::keys;
    input_.note({"left out column ", excerpt(id_place_), ", whose ids repeat or are missing"});
    return IdUse::nothing;
  }
  if (!ids_are_keys() && !text_ids_.empty()) {
    const bool labelled = !file_.labels.empty();
    if (input_.options().label_column || (labelled && id_source_ < IdSource::named)) {
      input_.note({"left out ", excerpt(id_place_), ", whose ids are not whole numbers"});
      return IdUse::nothing;
    }
    if (labelled) {
      input_.note({"the labels are the ids in ", excerpt(id_place_), "; choose others with ",
                   input_.option("label_column")});
    }
    return IdUse::labels;
  }
  if (file_.ids.empty() || id_source_ >= IdSource::named) return IdUse::ids;
  if (id_source_ == IdSource::row_numbers && counts_rows(file_.ids)) {
    input_.note({"left out the row numbers; to take them as ids, pass ",
                 input_.option("id_column", printable(id_place_))});
    next_row_number_ = file_.ids.front();
    return IdUse::row_numbers;
  }
  if (!repeats(file_.ids)) return IdUse::ids;
  input_.note({"left out column ", excerpt(id_place_), ", whose ids repeat"});
  return IdUse::nothing;
}

// Numbers that repeat would have been left out too, but those that skip would have been the ids.
void RowCollector::check_row_numbers() {
  for (const Id id : file_.ids) {
    if (id < next_row_number_ || (input_.is_live() && id > next_row_number_)) {
      id_use_ = IdUse::nothing;
      return;
    }
    if (id > next_row_number_++) {
      input_.fail({excerpt(id_place_), " counts the rows at first, but then skips to ", id,
                   "; pass ", input_.option("id_column", printable(id_place_)), " or ",
                   input_.option("id_column", "none")});
    }
  }
}

// Among whole numbers, "7.0" is how a data frame writes 7. Among other names, it is a name.
void RowCollector::turn_ids_into_keys() {
  file_.ids = {};
  if (!file_.keys.empty()) return;
  file_.keys = std::move(text_ids_);
  if (id_use_ == IdUse::keys) return;
  for (std::string& key : file_.keys) {
    if (const auto id = plain_id(key)) key = std::to_string(*id);
  }
}

VectorFile RowCollector::take_batch() {
  if (input_.options().date_order && attributes_.empty())
    input_.refuse("date_order", {"applies only to attributes, and none are read"});
  if (!std::exchange(settled_, true)) id_use_ = choose_id_use();
  if (id_use_ == IdUse::row_numbers) check_row_numbers();
  file_.roles = used_;
  if (id_use_ == IdUse::labels) {
    file_.labels = std::move(text_ids_);
    file_.roles.label = used_.id;
  }
  if (id_use_ != IdUse::ids && id_use_ != IdUse::keys) {
    file_.ids = {};
    file_.roles.id = {};
    file_.roles.id_choice = {};
  } else if (ids_are_keys()) {
    turn_ids_into_keys();
  }
  text_ids_ = {};
  file_.roles.attributes = {};
  for (std::size_t i = 0; i < attributes_.size(); ++i) {
    if (auto column = attributes_[i].take()) {
      file_.attributes.push_back(std::move(*column));
      file_.roles.attributes.push_back(used_.attributes[i]);
    }
  }
  batch_bytes_ = 0;
  return std::exchange(file_, {});
}

void RowCollector::flush() {
  if (file_.values.rows() == 0) return;
  settle_precision(kTrialShare);
  VectorFile batch = take_batch();
  file_.values = Matrix(batch.values.type(), 0, batch.values.dim());
  input_.hand_over(std::move(batch));
}

VectorFile RowCollector::finish() {
  if (rows_ == 0 && input_.purpose() != Purpose::ids)
    input_.fail({"the file holds no ", input_.skips_vectors() ? "rows" : "vectors"});
  for (const AttributeCollector& attribute : attributes_) attribute.check_seen();
  settle_precision(kHarmfulShare);
  return take_batch();
}

}  // namespace deltaemg::formats
