#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

void run_add(const Call& call) {
  const RunOptions run = run_options(call);
  const NewRows input(call, 1);
  // Read before the lock is taken, so that a slow pipe holds up no other command.
  VectorFile file = input.read(load_index(call, true).dim());
  std::string summary;
  update_index(call, [&](Index& index) {
    const std::size_t before = index.size();
    const std::vector<Id> ids = index.add(file.values.as_vectors(), file.rows(), run);
    const std::size_t added = index.size() - before;
    summary = "Added " + counted(added, "vector");
    if (file.ids.empty() && !ids.empty())
      summary += concat({" as ids ", ids.front(), " to ", ids.back()});
    if (added < ids.size()) summary += " and replaced " + grouped(ids.size() - added);
    summary += "; the index holds " + grouped(index.size());
  });
  call.console.tell({summary});
}

}  // namespace

Command add_command() {
  std::vector<FlagGroup> groups = NewRows::flags();
  groups.insert(groups.begin(), {"Options", {threads_flag()}});
  return {"add",
          "INDEX VECTORS",
          "Insert vectors, or replace those whose ids exist",
          "Without ids, they get the next after the largest that the index has ever held.",
          {"base.demg new.csv", "base.demg new.npy --ids new-ids.txt"},
          std::move(groups),
          run_add};
}

}  // namespace deltaemg::cli
