// The commands that change an index or a store. Each reads its files before it takes the lock, so
// that a slow pipe holds up no other command.
#include <algorithm>
#include <unordered_set>

#include "cli/commands/storing.hpp"
#include "cli/interrupt.hpp"
#include "cli/report.hpp"
#include "formats/numbers.hpp"

namespace deltaemg::cli {
namespace {

/// Locks, loads, changes and saves. Returns the new index's figures.
Info update_index(const Call& call, const std::function<void(Index&)>& change) {
  const WritingFile writing;
  Info info;
  const auto change_and_look = [&](Index& index) {
    change(index);
    info = index.info();
  };
  Index::update(call.arguments.operands().front(), change_and_look, call.run, call.memory);
  return info;
}

/// `change` takes an Index or a Store, and returns a summary.
template <class Change>
void change_rows(const Call& call, Change change) {
  std::string summary;
  if (names_a_store(call)) {
    Store store = write_store(call, call.arguments.operands().front());
    Store::Transaction transaction = store.transaction(call.run);
    summary = change(store);
    transaction.commit();
    return finish_change(call, store, summary);
  }
  const Info info = update_index(call, [&](Index& index) { summary = change(index); });
  call.console.tell({summary, "; the index holds ", grouped(info.size)});
}

std::size_t remove_ids(Index& index, std::span<const Id> ids, const RunOptions& run) {
  return index.remove(ids, run);
}

std::size_t remove_ids(Store& store, std::span<const Id> ids, const RunOptions& run) {
  return store.remove_keys(as_keys(ids), run);
}

void set_attributes(Index& index, const VectorFile& table, const RunOptions& run) {
  index.set_attributes(table.rows(), run);
}

void set_attributes(Store& store, const VectorFile& table, const RunOptions& run) {
  refuse_guessed_keys(store, store.roles(), table);
  store.set_attributes(table.keys, table.attributes, run);
}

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
  call.console.note({"the index already has a row named ", excerpt(*twice),
                     ", and keeps both; to replace rows by name, pass --key-column to build and "
                     "to add"});
}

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
    const std::vector<Id> listed = UserFile(call, path, "ids").ids(Collection(call, true).roles());
    ids.insert(ids.end(), listed.begin(), listed.end());
  }
  return ids;
}

}  // namespace

void run_add(const Call& call) {
  UserFile input(call, call.arguments.operands()[1]);
  std::error_code unknown;
  const bool is_new = !std::filesystem::exists(call.arguments.operands().front(), unknown);
  if (names_a_store(call) || (is_new && call.arguments.has("metric")))
    return add_to_store(call, input);
  call.arguments.refuse("metric", "is for a store: an index keeps the one that it was built with");
  const Index stored = load_index(call, true);
  input.options.remembered = stored.roles();
  input.options.expected_dim = stored.dim();
  VectorFile file = read_all_new_rows(call, input);
  if (call.arguments.has("ids")) file.roles.id.clear();
  std::string summary;
  const Info info = update_index(call, [&](Index& index) {
    note_stored_names(call, index, file);
    const std::size_t before = index.size();
    // Only --attributes replaces all that a row had. Those that the file lacks otherwise stay.
    Rows rows = file.rows();
    if (!call.arguments.has("attributes")) rows.attributes = {};
    const std::vector<Id> ids = index.add(file.values.as_vectors(), rows, call.run);
    if (rows.attributes.size() < file.attributes.size())
      index.set_attributes(ids, file.attributes, call.run);
    const std::size_t added = index.size() - before;
    summary = "Added " + counted(added, "vector");
    if (file.ids.empty() && added == ids.size() && added > 0)
      summary += concat({" as ids ", ids.front(), " to ", ids.back()});
    if (added < ids.size()) summary += " and replaced " + grouped(ids.size() - added);
  });
  call.console.tell({summary, "; the index holds ", grouped(info.size)});
}

void run_remove(const Call& call) {
  const auto where = call.arguments.text("where");
  const auto key_file = UserFile::flagged(call, "keys");
  const bool has_ids = call.arguments.has("ids") || call.arguments.operands().size() > 1;
  if (!has_ids && !key_file && !where)
    throw UsageError({"name the ids to remove, or a file of them, or pass --keys or --where"});
  if ((has_ids && (key_file || where)) || (key_file && where))
    throw UsageError({"ids, --keys and --where exclude each other"});
  const std::vector<Id> ids = ids_to_remove(call);
  const auto keys =
      key_file ? read_labels(key_file->source(), key_file->options) : std::vector<std::string>();
  change_rows(call, [&](auto& rows) {
    if (where) return "Removed " + counted(rows.remove_where(*where, call.run), "vector");
    const std::size_t removed =
        key_file ? rows.remove_keys(keys, call.run) : remove_ids(rows, ids, call.run);
    return concat({"Removed ", grouped(removed), " of ",
                   key_file ? counted(keys.size(), "key") : counted(ids.size(), "id")});
  });
}

void run_set_attributes(const Call& call) {
  call.arguments.exclude("key-column", "id-column");
  UserFile table(call, call.arguments.operands()[1]);
  table.options.remembered = Collection(call, true).roles();
  table.options.for_store = names_a_store(call);
  const VectorFile file = read_attributes(table.source(), table.options);
  table.check(file);
  change_rows(call, [&](auto& rows) {
    set_attributes(rows, file, call.run);
    return concat({"Set ", counted(file.attributes.size(), "attribute"), " of ",
                   counted(file.attributes.front().size(), "row")});
  });
}

void run_calibrate(const Call& call) {
  std::optional<VectorFile> queries;
  if (call.arguments.operands().size() > 1) {
    UserFile file(call, call.arguments.operands()[1]);
    file.options.calibration = true;
    const Collection stored(call, true);
    queries = file.queries(stored.roles(), stored.dim(), stored.metric());
  } else {
    refuse_reading_flags(call, "");
  }
  if (names_a_store(call)) {
    Store store = write_store(call, call.arguments.operands().front());
    store.calibrate(queries ? std::optional(queries->values.as_vectors()) : std::nullopt, call.run);
    return finish_change(call, store,
                         queries ? "Calibrated on your queries" : "Calibrated on stored vectors");
  }
  const Info info = update_index(call, [&](Index& index) {
    queries ? index.calibrate(queries->values.as_vectors(), call.run) : index.calibrate(call.run);
  });
  call.console.tell({"Calibrated on a sample of ", grouped(info.calibration.queries)});
  if (info.calibration.max_recall_at_10 < kDefaultRecall)
    call.console.tell({"That sample does not support the default recall, so a scan will serve it"});
}

void run_certify(const Call& call) {
  const double delta = call.arguments.real("delta").value_or(0);
  if (delta <= 0 || delta >= 1) throw UsageError({"--delta is required, above 0 and below 1"});
  if (names_a_store(call)) {
    throw UsageError(
        {"certify needs an index file: a store's graphs are built anew as it grows, "
         "so it keeps no certificate; --exact and --prove need none"});
  }
  const Info info = update_index(call, [&](Index& index) { index.certify(delta, call.run); });
  call.console.tell({"Certified for delta ", shortest(delta), "; the mean degree is ",
                     fixed(info.mean_degree, 1)});
}

void run_compact(const Call& call) {
  const std::string& path = call.arguments.operands().front();
  std::uintmax_t before = 0;
  std::uintmax_t after = 0;
  if (names_a_store(call)) {
    Store store = write_store(call, path);
    before = store.info().disk_bytes;
    store.compact(call.run);
    after = store.info().disk_bytes;
  } else {
    update_index(call, [&](Index& index) {
      before = std::filesystem::file_size(path);
      index.compact(call.run);
    });
    after = std::filesystem::file_size(path);
  }
  call.console.tell({"Compacted from ", byte_size(before), " to ", byte_size(after)});
}

}  // namespace deltaemg::cli
