#include "sqlite/cursor.hpp"

#include <algorithm>

#include "sqlite/cells.hpp"
#include "sqlite/leftovers.hpp"

namespace deltaemg::sql {
namespace {

constexpr std::int64_t kFirstRows = 64;
constexpr std::int64_t kGrowth = 8;
constexpr std::int64_t kLargestPage = 32'768;

Value item_in(const deltaemg_value& list, std::size_t row) {
  return row < list.size ? cell_of(static_cast<const deltaemg_value*>(list.data)[row]) : Value();
}

}  // namespace

void Cursor::start(int plan_number, const Plan& plan, sqlite3_value** operands) {
  rows_.clear();
  seen_.clear();
  request_.reset();
  int& examined = table_.examined[static_cast<std::size_t>(plan_number) % table_.examined.size()];
  if (plan.has_k && examined != plan_number) {
    refuse_leftovers(table_.place.database);
    examined = plan_number;
  }
  request_.emplace(table_, plan, operands);
  collection_ = table_.source.get();
  depth_ = 0;
  has_more_ = !request_->is_hopeless;
  fill();
}

void Cursor::advance() {
  ++at_;
  fill();
}

void Cursor::fill() {
  while (is_done() && has_more_) {
    request_->k ? fetch_nearest() : request_->is_search() ? fetch_further() : fetch_page();
  }
}

// Each deeper search replaces the last, until k of its rows pass.
void Cursor::fetch_nearest() {
  const std::int64_t k = *request_->k;
  for (depth_ = k; has_more_; depth_ *= kGrowth) {
    request_->options.set("k", deltaemg_integer(depth_));
    take(search(collection_, request_->vector, request_->options));
    if (std::ssize(rows_) < k) continue;
    rows_.resize(static_cast<std::size_t>(k));
    has_more_ = false;
  }
}

// Unless it is known how far the rows will be read, the search is exact. Otherwise a deeper one
// would find rows that should have come earlier.
void Cursor::fetch_further() {
  Options& options = request_->options;
  const bool knows_the_end = depth_ == 0 && request_->page > 0 && request_->checks.empty();
  depth_ = knows_the_end ? request_->page : std::max(kFirstRows, depth_ * kGrowth);
  if (!knows_the_end && !request_->vector.empty()) {
    search(collection_, request_->vector, options, 0);  // A wrong accuracy is still refused.
    options.set("recall", {});
    options.set("max_error", {});
    options.set("exact", deltaemg_integer(1));
  }
  options.set("k", deltaemg_integer(depth_));
  take(search(collection_, request_->vector, options));
  std::erase_if(rows_, [&](std::size_t row) {
    const Value name = name_at(row);
    const auto* id = std::get_if<std::int64_t>(&name);
    return !seen_.insert(id != nullptr ? std::to_string(*id) : std::get<std::string>(name)).second;
  });
}

void Cursor::fetch_page() {
  Options& options = request_->options;
  if (depth_ > 0) options.set("after", options.value(name_at(deltaemg_size(answer_.get()) - 1)));
  depth_ = std::clamp(depth_ * kGrowth, kFirstRows, kLargestPage);
  options.set("limit", deltaemg_integer(depth_));
  take(rows(collection_, options));
}

void Cursor::take(Answer answer) {
  answer_ = std::move(answer);
  const std::size_t size = deltaemg_size(answer_.get());
  has_more_ = size == static_cast<std::size_t>(depth_);
  rows_.clear();
  at_ = 0;
  // A fused ranking is not in the order of the distances.
  const bool is_fused = request_->has_words && !request_->vector.empty();
  for (std::size_t row = 0; row < size; ++row) {
    bool passes = true;
    for (Check& check : request_->checks) {
      if (check.passes(cell_at(check.column, row))) continue;
      passes = false;
      has_more_ &= !check.is_final || is_fused;
    }
    if (passes) rows_.push_back(row);
  }
}

Value Cursor::item_of(const char* part, std::size_t row) const {
  return item_in(*deltaemg_get(answer_.get(), part), row);
}

// Every search names this column, so it is fetched only when it is read.
Value Cursor::vector_at(std::size_t row) const {
  Options options;
  options.set(table_.record.is_store ? "keys" : "ids", options.list({options.value(name_at(row))}));
  options.set("with_vectors", deltaemg_integer(1));
  return cell_of(*deltaemg_get(rows(collection_, options).get(), "vectors"));
}

Value Cursor::cell_at(std::size_t column, std::size_t row) const {
  const Field& field = table_.fields[column];
  const float* distances = deltaemg_distances(answer_.get());
  switch (field.role) {
    case Field::Role::id:
      return deltaemg_ids(answer_.get())[row];
    case Field::Role::key:
      return item_of("keys", row);
    case Field::Role::text:
      return item_of("texts", row);
    case Field::Role::vector:
      return vector_at(row);
    case Field::Role::distance:
      return distances != nullptr ? cell_of(deltaemg_real(distances[row])) : Value();
    case Field::Role::score:
      if (table_.record.is_store || distances == nullptr) return item_of("scores", row);
      return 0 - double{distances[row]};
    case Field::Role::attribute: {
      const auto* columns =
          static_cast<const deltaemg_entry*>(deltaemg_get(answer_.get(), "attributes")->data);
      return item_in(columns[request_->places.at(column)].value, row);
    }
    case Field::Role::option:
      break;
  }
  const auto given = request_->arguments.find(column);
  if (given != request_->arguments.end()) return given->second;
  throw Refusal("`" + field.name + "` is an option: give it as `AND " + field.name + " = ...`");
}

}  // namespace deltaemg::sql
