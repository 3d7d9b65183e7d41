#include <algorithm>
#include <unordered_set>

#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

/// Without --key-column, a file's text ids are read as labels, and labels replace nothing.
void note_stored_names(const Call& call, const Index& index, const VectorFile& file) {
  if (!file.ids.empty()) return;
  const bool is_label = call.arguments.has("labels") || call.arguments.has("label-column");
  if (file.keys.empty() && (file.labels.empty() || is_label)) return;
  const std::vector<std::string> labels = index.labels(index.ids());
  const std::unordered_set<std::string_view> stored(labels.begin(), labels.end());
  const std::vector<std::string>& names = file.keys.empty() ? file.labels : file.keys;
  const auto twice = std::ranges::find_if(names, [&](const std::string& name) {
    return index.contains_key(name) ? file.keys.empty() : !name.empty() && stored.contains(name);
  });
  if (twice == names.end()) return;
  call.console.warn({"deltaemg: note: the index already has a row named ", excerpt(*twice),
                     ", and keeps both; to replace rows by name, pass --key-column to build and "
                     "to add"});
}

void run_add(const Call& call) {
  const RunOptions run = run_options(call);
  const NewRows input(call, 1);
  // Read before the lock is taken, so that a slow pipe holds up no other command.
  const Index stored = load_index(call, true);
  VectorFile file = input.read(&stored);
  std::string summary;
  update_index(call, [&](Index& index) {
    note_stored_names(call, index, file);
    const std::size_t before = index.size();
    // Only --attributes replaces all that a row had. Those that the file lacks otherwise stay.
    Rows rows = file.rows();
    if (!call.arguments.has("attributes")) rows.attributes = {};
    const std::vector<Id> ids = index.add(file.values.as_vectors(), rows, run);
    if (rows.attributes.size() < file.attributes.size())
      index.set_attributes(ids, file.attributes, run);
    const std::size_t added = index.size() - before;
    summary = "Added " + counted(added, "vector");
    if (file.ids.empty() && added == ids.size() && added > 0)
      summary += concat({" as ids ", ids.front(), " to ", ids.back()});
    if (added < ids.size()) summary += " and replaced " + grouped(ids.size() - added);
    summary += "; the index holds " + grouped(index.size());
  });
  call.console.tell({summary});
}

}  // namespace

Command add_command() {
  std::vector<FlagGroup> groups = NewRows::flags();
  groups.insert(groups.begin(), {"Options", {threads_flag(), memory_flag()}});
  return {"add",
          "INDEX VECTORS",
          "Insert vectors, or replace those whose ids or keys exist",
          "The file's columns keep the roles that they had in earlier files. Without ids, rows get "
          "the next after the largest that the index has ever held.",
          {"base.demg new.csv", "base.demg new.npy --ids new-ids.txt"},
          std::move(groups),
          run_add};
}

}  // namespace deltaemg::cli
