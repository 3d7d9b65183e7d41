#include "cli/commands/job_table.hpp"

#include <cstdint>
#include <iterator>

#include "deltaemg/store.hpp"

namespace deltaemg::cli {
namespace {

constexpr std::size_t kJobBatchBytes = std::size_t{1} << 20;

UserFile file_of_side(const Call& call, const std::string& path, const std::string& side) {
  Arguments own = call.arguments;
  std::vector<Flag> flags = reading_flags().flags;
  flags.push_back({"key-column", "", ""});
  for (const Flag& flag : flags) {
    if (const auto value = call.arguments.text(prefixed(side, flag.name)))
      own.set(flag.name, *value);
  }
  UserFile file({own, call.console, call.codecs, call.run, call.memory}, path);
  file.options.option_prefix = prefixed(side, "");
  return file;
}

template <class Value>
void move_to_end(std::vector<Value>& all, std::vector<Value>& more) {
  all.insert(all.end(), std::make_move_iterator(more.begin()), std::make_move_iterator(more.end()));
}

}  // namespace

JobTable::JobTable(const Call& call, const std::string& path, const std::string& side,
                   const JobTable* earlier)
    : call_(call), file_(file_of_side(call, path, side)), earlier_(earlier) {
  if (Store::exists(path))
    throw UsageError({file_.name(),
                      " is a store, and a job reads a file of vectors: 'deltaemg rows ",
                      "STORE --vectors -o FILE' writes one"});
}

ReadOptions JobTable::options() const {
  ReadOptions options = file_.options;
  if (earlier_ != nullptr) options.remembered.coordinates = earlier_->coordinates_;
  return options;
}

void JobTable::take(VectorFile& batch, Metric* metric) {
  file_.check(batch);
  if (metric != nullptr && !call_.arguments.has("metric")) {
    if (!batch.unknown_metric.empty()) {
      throw FormatError(
          concat({file_.name(), " is meant for the distance ", excerpt(batch.unknown_metric),
                  ", which a job does not offer; to go on all the same, pass --metric"}));
    }
    *metric = batch.metric.value_or(*metric);
  }
  coordinates_ = batch.roles.coordinates;
  rows_ += batch.values.rows();
  move_to_end(ids_, batch.ids);
  move_to_end(labels_, batch.labels);
  move_to_end(keys_, batch.keys);
}

JobInput JobTable::input(Metric* metric) {
  if (call_.memory) {
    return Batches([this, metric](const auto& feed) {
      read_batches(file_.source(), options(), kJobBatchBytes, [&](VectorFile& batch) {
        take(batch, metric);
        feed(batch.values.as_vectors(), {});
      });
    });
  }
  VectorFile whole = read_vectors(file_.source(), options());
  call_.console.end_progress();
  take(whole, metric);
  values_ = std::move(whole.values);
  return values_.as_vectors();
}

std::string JobTable::describe(Id row) const {
  const auto at = static_cast<std::size_t>(row);
  const std::string name = !labels_.empty()                   ? excerpt(labels_[at])
                           : !keys_.empty()                   ? excerpt(keys_[at])
                           : !ids_.empty() && ids_[at] != row ? concat({"(id ", ids_[at], ")"})
                                                              : "";
  return concat({"row ", row, name.empty() ? "" : " ", name});
}

}  // namespace deltaemg::cli
