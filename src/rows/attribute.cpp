#include "rows/attribute.hpp"

#include <cmath>
#include <unordered_map>
#include <utility>

#include "base/random.hpp"
#include "base/times.hpp"
#include "rows/values.hpp"

namespace deltaemg {
namespace {

constexpr std::size_t kMaxListLength = std::size_t{1} << 20;

bool is_missing(const Column& column, std::size_t row) {
  return (!column.missing.empty() && column.missing[row]) ||
         (column.type == ColumnType::real && std::isnan(column.reals[row]));
}

template <class Holds>
bool holds_for_values(const Column& column, Holds holds) {
  for (std::size_t row = 0; row < column.size(); ++row) {
    if (!is_missing(column, row) && !holds(row)) return false;
  }
  return true;
}

[[noreturn]] void refuse_attribute(std::string_view name, const std::string& fault) {
  throw InvalidArgument("the attribute " + in_quotes(name) + " " + fault);
}

double exact_real(std::string_view name, std::int64_t integer) {
  const auto real = static_cast<double>(integer);
  if (!std::is_eq(compare_numbers(integer, real)))
    refuse_attribute(name, "has floats, and no float is exactly " + std::to_string(integer));
  return real;
}

/// Counts the uses of a dictionary's strings through one change, and gives codes to new ones.
class Recount {
 public:
  Recount(const Texts& dictionary, std::uint64_t& next_code)
      : dictionary_(dictionary), next_code_(next_code) {}

  std::uint64_t use(std::string_view text) {
    const auto [at, is_new] = uses_.try_emplace(text);
    if (is_new) {
      const auto stored = dictionary_.find(text);
      at->second = stored ? Use{stored->first, stored->second, stored->second} : Use{next_code_++};
    }
    ++at->second.after;
    return at->second.code;
  }

  void release(std::uint64_t code) {
    if (const auto stored = dictionary_.by_number().find(code)) {
      --uses_.try_emplace(stored->text, Use{code, stored->second, stored->second})
            .first->second.after;
    }
  }

  [[nodiscard]] Texts result() const {
    std::vector<Pairs::Edit> edits;
    for (const auto& [text, use] : uses_) {
      if (use.before == use.after) continue;
      if (use.before > 0) edits.push_back({{{use.code, use.before}, text}, true});
      if (use.after > 0) edits.push_back({{{use.code, use.after}, text}});
    }
    return dictionary_.changed(std::move(edits));
  }

 private:
  struct Use {
    std::uint64_t code = 0;
    std::uint64_t before = 0;
    std::uint64_t after = 0;
  };

  const Texts& dictionary_;
  std::uint64_t& next_code_;
  std::unordered_map<std::string_view, Use> uses_;
};

}  // namespace

Attribute Attribute::fitted_to(const Column& column) const {
  if (column.type == type_ || holds_for_values(column, [](std::size_t) { return false; }))
    return *this;
  const auto is = [&](ColumnType held, ColumnType given) {
    return type_ == held && column.type == given;
  };
  if (is(ColumnType::real, ColumnType::integer)) return *this;
  if (values_.size() == 0) return Attribute(name_, column.type);
  if (is(ColumnType::timestamp, ColumnType::string)) return *this;
  if (!is(ColumnType::integer, ColumnType::real)) {
    refuse_attribute(name_, "holds " + std::string(plural_of(type_)) + ", not " +
                                std::string(plural_of(column.type)));
  }
  // Data frames turn integers into floats as soon as one is missing.
  if (holds_for_values(column, [&](auto row) { return as_integer(column.reals[row]); }))
    return *this;
  std::vector<Pairs::Edit> edits;
  values_.for_each([&](const Pair& value) {
    edits.push_back(
        {{{value.first, encode_real(exact_real(name_, decode_integer(value.second)))}}});
  });
  Attribute widened(name_, ColumnType::real);
  widened.apply(std::move(edits));
  return widened;
}

std::uint64_t Attribute::encode_number(const Column& column, std::size_t row) const {
  if (column.type == ColumnType::string) {
    if (const auto time = parse_time(column.strings[row])) return encode_integer(*time);
    refuse_attribute(name_, "holds timestamps, and " + in_quotes(column.strings[row]) + " is none");
  }
  if (column.type == ColumnType::real) {
    const double real = column.reals[row];
    return type_ == ColumnType::real ? encode_real(real)
                                     : encode_integer(static_cast<std::int64_t>(real));
  }
  const std::int64_t integer = column.integers[row];
  if (type_ == ColumnType::boolean && integer != 0 && integer != 1)
    refuse_attribute(name_, "holds Booleans, and " + std::to_string(integer) + " is none");
  return type_ == ColumnType::real ? encode_real(exact_real(name_, integer))
                                   : encode_integer(integer);
}

Attribute Attribute::changed(std::span<const Id> ids, const Column* column) const {
  Attribute result = column != nullptr ? fitted_to(*column) : *this;
  Recount recount(result.dictionary_, result.next_code_);
  const auto use = [&](std::string_view text) {
    if (text.size() > kMaxTextBytes) refuse_attribute(name_, "has a string of over 8 MiB");
    if (result.next_code_ == kPlaceUnit) refuse_attribute(name_, "has had too many strings");
    return recount.use(text);
  };
  std::vector<Pairs::Edit> edits;
  for (std::size_t row = 0; row < ids.size(); ++row) {
    const auto id = static_cast<std::uint64_t>(ids[row]);
    result.values_.for_each(id, id, [&](const Pair& old) {
      edits.push_back({{old}, true});
      if (result.has_texts()) recount.release(result.code_of(old));
    });
    if (column == nullptr || is_missing(*column, row)) continue;
    const auto insert = [&](std::uint64_t code) { edits.push_back({{{id, code}}}); };
    if (!result.is_list()) {
      insert(result.has_texts() ? use(column->strings[row]) : result.encode_number(*column, row));
      continue;
    }
    const std::vector<std::string>& list = column->lists[row];
    if (list.size() > kMaxListLength) refuse_attribute(name_, "has a list of over 2^20 strings");
    if (list.empty()) insert(kEmptyList);
    for (std::size_t i = 0; i < list.size(); ++i) insert(i * kPlaceUnit + use(list[i]));
  }
  if (edits.empty()) return result;
  result.dictionary_ = recount.result();
  result.apply(std::move(edits));
  return result;
}

void Attribute::apply(std::vector<Pairs::Edit> edits) {
  const auto kept_up = std::make_shared<Lazy<Pairs>>();
  if (is_searched_->load()) {
    std::vector<Pairs::Edit> turned = edits;
    for (Pairs::Edit& edit : turned) static_cast<Pair&>(edit) = {code_of(edit), edit.first};
    kept_up->get([&] { return by_code().changed(std::move(turned)); });
  }
  values_ = values_.changed(std::move(edits));
  by_code_ = kept_up;
}

const Pairs& Attribute::by_code() const {
  return by_code_->get([&] {
    is_searched_->store(true);
    std::vector<Pairs::Edit> edits;
    edits.reserve(values_.size());
    values_.for_each([&](const Pair& value) {
      edits.push_back({{{code_of(value), value.first}}});
    });
    return Pairs().changed(std::move(edits));
  });
}

std::size_t Attribute::bytes() const {
  const Pairs* index = by_code_->peek();
  return sizeof(Attribute) + name_.size() + values_.bytes() + dictionary_.bytes() +
         (index != nullptr ? index->bytes() : 0);
}

AttributeValue Attribute::value_of(Id id) const {
  const auto stored = values_.find(id);
  if (!stored) return {};
  if (type_ == ColumnType::real) return decode_real(stored->second);
  if (type_ == ColumnType::timestamp) return Timestamp{decode_integer(stored->second)};
  if (!has_texts()) return decode_integer(stored->second);
  if (!is_list()) return std::string(dictionary_.text_of(stored->second));
  std::vector<std::string> list;
  values_.for_each(id, id, [&](const Pair& value) {
    if (value.second != kEmptyList) list.emplace_back(dictionary_.text_of(code_of(value)));
  });
  return list;
}

Column Attribute::gather(std::span<const Id> ids) const {
  Column column{name_, type_};
  for (const Id id : ids) append(column, value_of(id));
  if (std::find(column.missing.begin(), column.missing.end(), true) == column.missing.end())
    column.missing.clear();
  return column;
}

void Attribute::write(const SectionSink& sink) const {
  write_value(sink, std::uint64_t{name_.size()});
  sink(name_);
  write_value(sink, type_);
  write_value(sink, next_code_);
  values_.write(sink);
  dictionary_.write(sink);
}

Attribute Attribute::read(SectionSource& source) {
  const auto length = source.value<std::uint64_t>();
  const std::shared_ptr<const char> name = source.take(length);
  Attribute attribute({name.get(), length}, source.value<ColumnType>());
  attribute.next_code_ = source.value<std::uint64_t>();
  require_sound_rows(length > 0 && attribute.type_ <= ColumnType::strings &&
                     attribute.next_code_ > kEmptyList && attribute.next_code_ <= kPlaceUnit);
  attribute.values_ = Pairs::read(source);
  attribute.dictionary_ = Texts::read(source);
  return attribute;
}

bool Attribute::is_sound() const {
  if (!values_.is_sorted() || !dictionary_.is_sound()) return false;
  bool sound = true;
  std::uint64_t balance = 0;  // Of the codes in use against the dictionary's counts.
  std::optional<Pair> last;
  values_.for_each([&](const Pair& value) {
    const bool goes_on = last && last->first == value.first;
    if (is_list()) {
      sound &= value.second / kPlaceUnit == (goes_on ? last->second / kPlaceUnit + 1 : 0);
    } else {
      sound &= !goes_on;
    }
    if (type_ == ColumnType::real) sound &= !std::isnan(decode_real(value.second));
    if (type_ == ColumnType::boolean) sound &= value.second - encode_integer(0) <= 1;
    if (has_texts() && !(is_list() && value.second == kEmptyList)) balance += mix(~code_of(value));
    last = value;
  });
  dictionary_.by_number().for_each([&](const Pair& use) {
    sound &= use.first > kEmptyList && use.first < next_code_ && use.second > 0;
    balance -= use.second * mix(~use.first);
  });
  return sound && balance == 0;
}

Attribute Attribute::owned() const {
  Attribute copy = *this;
  copy.values_ = values_.owned();
  copy.dictionary_ = dictionary_.owned();
  return copy;
}

}  // namespace deltaemg
