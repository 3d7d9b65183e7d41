// The commands that take only a store.
#include <utility>

#include "cli/collection.hpp"
#include "cli/interrupt.hpp"

namespace deltaemg::cli {
namespace {

Collection only_a_store(const Call& call, std::string_view otherwise) {
  Collection rows(call, true);
  if (rows.store() != nullptr) return rows;
  throw UsageError(
      {call.arguments.operands().front(), " is an index file, not a store", otherwise});
}

}  // namespace

void run_rows(const Call& call) {
  const Arguments& arguments = call.arguments;
  ListOptions options{.rows = {.vectors = arguments.has("vectors")},
                      .limit = arguments.integer("limit"),
                      .after = arguments.text("after")};
  if (options.limit.value_or(0) < 0) throw UsageError({"--limit must be at least 0"});
  if (const auto where = arguments.text("where")) options.where = *where;
  const Output output(call);
  if (!output.is_text()) throw UsageError({"rows are written as csv or jsonl"});
  const auto key_file = UserFile::flagged(call, "keys");

  const Collection rows = only_a_store(call, "");
  const Shown shown(call, rows, "all");
  options.rows.columns = shown.attributes;
  std::vector<std::string> keys;
  if (key_file) options.rows.keys = keys = read_labels(key_file->source(), key_file->options);
  output.write([&](const ByteSink& sink) {
    bool is_first = true;
    list_rows(*rows.store(), options, [&](const Table& page) {
      Listing listing{page.keys, shown.of(page), {}, std::exchange(is_first, false)};
      if (options.rows.vectors)
        listing.vectors.emplace(page.vectors.data(), page.keys.size(), rows.dim());
      write_rows(sink, output.format, listing);
    });
  });
}

void run_backup(const Call& call) {
  const Collection rows = only_a_store(call, "; any copy of such a file is whole");
  const std::string& folder = call.arguments.operands()[1];
  const WritingFile writing;
  const std::string revision =
      rows.store()->backup(folder, {.replace = call.arguments.has("replace")}, call.run);
  call.console.tell({"Copied to ", folder, ", whose revision is ", revision});
}

}  // namespace deltaemg::cli
