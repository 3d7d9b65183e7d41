#include "where/matcher.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

namespace deltaemg {

CodeRanges united(CodeRanges any_order) {
  std::ranges::sort(any_order, {}, &CodeRange::low);
  CodeRanges ranges;
  for (const CodeRange& next : any_order) {
    if (ranges.empty() || (next.low > ranges.back().high && next.low - ranges.back().high > 1)) {
      ranges.push_back(next);
    } else {
      ranges.back().high = std::max(ranges.back().high, next.high);
    }
  }
  return ranges;
}

CodeRanges complement(const CodeRanges& ranges) {
  CodeRanges gaps;
  std::uint64_t low = 0;
  for (const CodeRange& range : ranges) {
    if (range.low > low) gaps.push_back({low, range.low - 1});
    if (range.high == kLargestNumber) return gaps;
    low = range.high + 1;
  }
  gaps.push_back({low, kLargestNumber});
  return gaps;
}

Matcher Matcher::has(const Attribute& attribute, CodeRanges ranges) {
  Matcher test(Form::has);
  test.attribute_ = &attribute;
  test.ranges_ = std::move(ranges);
  return test;
}

Matcher Matcher::among(const AllowedIds& ids) {
  Matcher test(Form::among);
  test.ids_ = &ids;
  return test;
}

Matcher Matcher::each(Predicate predicate) {
  Matcher test(Form::each);
  test.predicate_ = std::move(predicate);
  return test;
}

Matcher Matcher::joined(Form form, std::vector<Matcher> parts) {
  Matcher test(form);
  // Two broad tests of one column, such as the ends of a week, often make a narrow one.
  const auto add = [&](Matcher& part) {
    const auto is_like = [&](const Matcher& other) {
      return other.form_ == Form::has && !other.inverted_ && other.attribute_ == part.attribute_;
    };
    const auto like = is_like(part) && (form == Form::any || !part.attribute_->is_list())
                          ? std::ranges::find_if(test.parts_, is_like)
                          : test.parts_.end();
    if (like == test.parts_.end()) return test.parts_.push_back(std::move(part));
    const auto side = [&](const CodeRanges& ranges) {
      return form == Form::any ? ranges : complement(ranges);
    };
    CodeRanges both = side(like->ranges_);
    for (const CodeRange& range : side(part.ranges_)) both.push_back(range);
    like->ranges_ = side(united(std::move(both)));
  };
  for (Matcher& part : parts) {
    if (part.form_ == form) {
      std::ranges::for_each(part.parts_, add);
    } else {
      add(part);
    }
  }
  if (test.parts_.size() == 1) return std::move(test.parts_[0]);
  return test;
}

Matcher Matcher::negated() const {
  if (form_ != Form::all && form_ != Form::any) {
    Matcher test = *this;
    test.inverted_ = !inverted_;
    return test;
  }
  Matcher test(form_ == Form::all ? Form::any : Form::all);
  for (const Matcher& part : parts_) test.parts_.push_back(part.negated());
  return test;
}

bool Matcher::has_value(Id id) const {
  bool found = false;
  attribute_->values().for_each(id, id, [&](const Pair& value) {
    const std::uint64_t code = attribute_->code_of(value);
    const auto range = std::ranges::lower_bound(ranges_, code, {}, &CodeRange::high);
    found |= range != ranges_.end() && range->low <= code;
  });
  return found;
}

bool Matcher::holds(Id id) const {
  const auto part_holds = [&](const Matcher& part) { return part.holds(id); };
  if (form_ == Form::all) return std::ranges::all_of(parts_, part_holds);
  if (form_ == Form::any) return std::ranges::any_of(parts_, part_holds);
  if (form_ == Form::has) return has_value(id) != inverted_;
  return (form_ == Form::among ? ids_->set().find(id).has_value() : predicate_(id)) != inverted_;
}

std::size_t Matcher::plan(std::size_t rows) {
  listed_ = kUnlisted;
  if (form_ == Form::all || form_ == Form::any) {
    std::size_t sum = 0;
    for (Matcher& part : parts_) sum = std::min(sum + part.plan(rows), kUnlisted);
    if (form_ == Form::any) return listed_ = sum;
    // The narrowest part lists the rows, and the next narrowest is the likeliest to reject one.
    std::ranges::stable_sort(parts_, {}, &Matcher::listed_);
    if (!parts_.empty()) listed_ = parts_[0].listed_;
  } else if (form_ == Form::has) {
    if (inverted_ && !attribute_->is_list() && attribute_->values().size() == rows) {
      ranges_ = complement(ranges_);
      inverted_ = false;
    }
    if (inverted_) return listed_;
    listed_ = 0;
    for (const auto [low, high] : ranges_) listed_ += attribute_->by_code().count(low, high);
  } else if (form_ == Form::among && !inverted_) {
    listed_ = ids_->ids().size();
  }
  return listed_;
}

void Matcher::list(const Visit& visit) const {
  assert(listed_ < kUnlisted);
  if (form_ == Form::all) {
    parts_[0].list([&](Id id) {
      const auto part_holds = [&](const Matcher& part) { return part.holds(id); };
      if (std::all_of(parts_.begin() + 1, parts_.end(), part_holds)) visit(id);
    });
  } else if (form_ == Form::any) {
    for (const Matcher& part : parts_) part.list(visit);
  } else if (form_ == Form::among) {
    for (const Id id : ids_->ids()) visit(id);
  } else {
    for (const auto [low, high] : ranges_) {
      attribute_->by_code().for_each(
          low, high, [&](const Pair& pair) { visit(static_cast<Id>(pair.second)); });
    }
  }
}

}  // namespace deltaemg
