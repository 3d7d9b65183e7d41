#include <algorithm>

#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"
#include "formats/numbers.hpp"

namespace deltaemg::cli {
namespace {

std::vector<Id> ids_to_remove(const Call& call) {
  std::vector<std::string> paths;
  if (const auto path = call.arguments.text("ids")) paths.push_back(*path);
  std::vector<Id> ids;
  const auto& operands = call.arguments.operands();
  for (auto word = operands.begin() + 1; word != operands.end(); ++word) {
    if (!std::all_of(word->begin(), word->end(), formats::is_digit)) {
      paths.push_back(*word);
    } else if (const auto id = formats::parse_integer(*word)) {
      ids.push_back(*id);
    } else {
      throw UsageError({excerpt(*word), " is not an id from 0 to 2^63 - 1"});
    }
  }
  if (paths.empty()) refuse_reading_flags(call, "ids");
  for (const std::string& path : paths) {
    const UserFile file(call, path, "ids");
    const std::vector<Id> listed = file.like(load_index(call, true).roles()).ids();
    ids.insert(ids.end(), listed.begin(), listed.end());
  }
  return ids;
}

void run_remove(const Call& call) {
  const RunOptions run = run_options(call);
  const auto where = call.arguments.text("where");
  const auto key_file = UserFile::flagged(call, "keys");
  const bool has_ids = call.arguments.has("ids") || call.arguments.operands().size() > 1;
  if (!has_ids && !key_file && !where)
    throw UsageError({"name the ids to remove, or a file of them, or pass --keys or --where"});
  if ((has_ids && (key_file || where)) || (key_file && where))
    throw UsageError({"ids, --keys and --where exclude each other"});
  const std::vector<Id> ids = ids_to_remove(call);
  const auto keys = key_file ? key_file->labels() : std::vector<std::string>();
  std::string summary;
  update_index(call, [&](Index& index) {
    if (where) {
      summary = counted(index.remove_where(*where, run), "vector");
    } else if (key_file) {
      summary = grouped(index.remove_keys(keys, run)) + " of " + counted(keys.size(), "key");
    } else {
      summary = grouped(index.remove(ids, run)) + " of " + counted(ids.size(), "id");
    }
    summary = concat({"Removed ", summary, "; the index holds ", grouped(index.size())});
  });
  call.console.tell({summary});
}

}  // namespace

Command remove_command() {
  return {"remove",
          "INDEX [ID...]",
          "Delete vectors by id, by key or by a condition",
          "Each ID is a whole number, or else the name of a file of ids. Ids and keys that the "
          "index lacks "
          "are harmless.",
          {"base.demg 17 42", "base.demg --ids gone.txt", "docs.demg --where \"year < 2020\""},
          {{"Options",
            {{"ids", "FILE",
              "A file of ids. The reading options of build apply to it with ids- in front, as in "
              "--ids-format"},
             {"keys", "FILE", "One key a line"},
             {"where", "CONDITION", "Every row whose attributes meet it"},
             threads_flag(),
             memory_flag()}},
           reading_flags_for("ids"),
           reading_flags_for("keys")},
          run_remove};
}

}  // namespace deltaemg::cli
