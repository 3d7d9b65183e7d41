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
  if (paths.empty() && ids.empty()) throw UsageError({"name the ids to remove, or a file of them"});
  if (paths.empty()) refuse_reading_flags(call, "ids");
  for (const std::string& path : paths) {
    const std::vector<Id> listed = UserFile(call, path, "ids").ids();
    ids.insert(ids.end(), listed.begin(), listed.end());
  }
  return ids;
}

void run_remove(const Call& call) {
  const RunOptions run = run_options(call);
  const std::vector<Id> ids = ids_to_remove(call);
  std::string summary;
  update_index(call, [&](Index& index) {
    const std::size_t removed = index.remove(ids, run);
    summary = concat({"Removed ", grouped(removed), " of ", counted(ids.size(), "id"),
                      "; the index holds ", grouped(index.size())});
  });
  call.console.tell({summary});
}

}  // namespace

Command remove_command() {
  return {"remove",
          "INDEX [ID...]",
          "Delete vectors by id",
          "Each ID is a whole number, or else the name of a file of ids. Ids that the index lacks "
          "are harmless.",
          {"base.demg 17 42", "base.demg --ids gone.txt"},
          {{"Options",
            {{"ids", "FILE",
              "A file of ids. The reading options of build apply to it with ids- in front, as in "
              "--ids-format"},
             threads_flag()}},
           reading_flags_for("ids")},
          run_remove};
}

}  // namespace deltaemg::cli
