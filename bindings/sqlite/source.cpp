#include "sqlite/source.hpp"

#include <algorithm>
#include <charconv>

namespace deltaemg::sql {
namespace {

void require(deltaemg_status status) {
  if (status != DELTAEMG_OK) throw Refusal(deltaemg_last_error());
}

template <class Call>
Answer answer_to(Call call) {
  deltaemg_result* result = nullptr;
  require(call(&result));
  return {result, deltaemg_free};
}

void add_setting(Options& options, const std::string& setting) {
  const std::size_t sign = setting.find('=');
  const std::size_t start = setting.find_first_not_of(' ', sign + 1);
  if (sign == setting.npos || start == setting.npos)
    throw Refusal("after the path come settings such as mmap = 1, not " + setting);
  const std::string name = setting.substr(0, setting.find_first_of(" ="));
  const std::vector<std::string> quoted = quoted_in(setting);
  const char* end = setting.data() + setting.size();
  std::int64_t number = 0;
  const auto [stop, error] = std::from_chars(setting.data() + start, end, number);
  if (name == "readonly") throw Refusal("a deltaemg table is always read-only");
  if (error == std::errc() && stop == end) return options.set(name, deltaemg_integer(number));
  options.set(name, options.value(quoted.size() == 1 ? quoted[0] : setting.substr(start)));
}

}  // namespace

deltaemg_value Options::value(Value given) {
  if (const auto* integer = std::get_if<std::int64_t>(&given)) return deltaemg_integer(*integer);
  if (const auto* real = std::get_if<double>(&given)) return deltaemg_real(*real);
  if (std::holds_alternative<Blob>(given)) throw Refusal("only `vector MATCH` takes a BLOB");
  if (given.index() == 0) return {};
  const std::string& text = texts_.emplace_back(std::get<std::string>(std::move(given)));
  return deltaemg_array(DELTAEMG_TEXT, text.data(), text.size());
}

deltaemg_value Options::list(std::vector<deltaemg_value> items) {
  const auto& kept = lists_.emplace_back(std::move(items));
  return deltaemg_list(kept.data(), kept.size());
}

void Options::set(std::string_view name, deltaemg_value given) {
  const auto last = entries_.end() - 1;
  const auto found = std::ranges::find(entries_.begin(), last, name, &deltaemg_entry::name);
  if (found != last)
    found->value = given;
  else
    entries_.insert(last, {texts_.emplace_back(name).c_str(), given});
}

Answer search(const Collection& collection, const std::vector<float>& query, const Options& options,
              std::size_t queries) {
  const deltaemg_vectors vectors{query.data(), queries, query.size(), DELTAEMG_FLOAT32};
  return answer_to([&](deltaemg_result** hits) {
    return deltaemg_search(collection.get(), query.empty() ? nullptr : &vectors, options.entries(),
                           hits);
  });
}

Answer rows(const Collection& collection, const Options& options) {
  return answer_to(
      [&](auto** found) { return deltaemg_rows(collection.get(), options.entries(), found); });
}

Answer info(const Collection& collection) {
  return answer_to([&](auto** found) { return deltaemg_info(collection.get(), found); });
}

const Collection& Source::get() {
  if (open_ && is_store_) return open_;
  std::error_code left_to_the_opening;
  const std::pair stamp(last_write_time(path_, left_to_the_opening),
                        file_size(path_, left_to_the_opening));
  if (open_ && stamp == stamp_) return open_;
  open_.reset();
  Options options;
  for (const std::string& setting : settings_) add_setting(options, setting);
  if (is_store_) options.set("readonly", deltaemg_integer(1));
  deltaemg_collection* opened = nullptr;
  require((is_store_ ? deltaemg_store_open : deltaemg_index_load)(path_.c_str(), options.entries(),
                                                                  &opened));
  stamp_ = stamp;
  return open_ = {opened, deltaemg_close};
}

}  // namespace deltaemg::sql
