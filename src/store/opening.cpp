#include "store/opening.hpp"

#include <cerrno>

#include "index/checks.hpp"
#include "index/options.hpp"
#include "store/session.hpp"

namespace deltaemg::store {
namespace {

/// The options over those of that store.
Shape shape_asked_for(const StoreOptions& options, const Shape& stored) {
  BuildOptions graph = options.graph.value_or(BuildOptions());
  graph.metric = options.metric.value_or(stored.metric());
  graph.kind = options.kind.value_or(stored.kind());
  const Shape asked = Shape::of(options.dim.value_or(stored.dim), graph);
  check_dim(asked.dim);
  static_cast<void>(asked.settings());
  return asked;
}

void require_agreement(const Folder& folder, const StoreOptions& options, const Shape& stored) {
  const auto require = [&](const char* what, auto asked, auto held, auto name) {
    if (!asked || *asked == held) return;
    throw InvalidArgument("the store " + folder.path.string() + " has the " + what + " " +
                          std::string(name(held)) + ", not " + std::string(name(*asked)));
  };
  const auto word = [](auto value) { return to_string(value); };
  require("dimension", options.dim, stored.dim, [](auto number) { return std::to_string(number); });
  require("metric", options.metric, stored.metric(), word);
  require("kind", options.kind, stored.kind(), word);
  if (options.graph && shape_asked_for(options, stored) != stored) {
    throw InvalidArgument("the store " + folder.path.string() +
                          " was created with other options for its graph");
  }
}

bool has_bytes(const fs::path& file) {
  std::error_code missing;
  return fs::file_size(file, missing) > 0 && !missing;
}

bool has_traces(const Folder& folder) {
  return has_bytes(folder.writer_lock()) || has_bytes(folder.wal()) || folder.has_segments();
}

void create_store(const Folder& folder, const StoreOptions& options) {
  const Shape shape = shape_asked_for(options, Shape::of(0, {}));
  static_cast<void>(Shares(shape, options.memory, false));
  folder.create();
  WriterTurn turn(folder);
  turn.take(Job(1));
  if (fs::exists(folder.database())) return;
  folder.remove_draft();
  try {
    Database draft(folder.draft(), Database::Access::create);
    static_cast<void>(draft.full_text());
    create_tables(draft, shape);
  } catch (...) {
    folder.remove_draft();
    throw;
  }
  folder.publish_draft();
  turn.mark({});
}

}  // namespace

bool holds_a_store(const Folder& folder) {
  std::error_code unknown;
  return fs::exists(folder.database(), unknown) || has_traces(folder);
}

Shape open_folder(const Folder& folder, const StoreOptions& options) {
  static_cast<void>(kernels());  // A bad DELTAEMG_ISA is not the store's fault.
  check_threads(options.threads);
  folder.refuse_network();
  const std::string name = folder.path.string();
  std::error_code unknown;
  if (fs::exists(folder.path, unknown) && !fs::is_directory(folder.path, unknown))
    throw IoError(name + " is a file, but a store is a folder", ENOTDIR);

  // These come first, since another process may be creating it.
  const std::optional<CommitMark> mark = CommitMark::read(folder);
  const bool was_a_store = holds_a_store(folder);
  if (!fs::exists(folder.database(), unknown) && unknown)
    throw IoError("cannot open " + name + ": " + unknown.message(), unknown.value());
  if (was_a_store && !has_bytes(folder.database()))
    throw FormatError("the store has lost a file: " + folder.database().string() +
                      " is missing or empty");
  if (!was_a_store) {
    if (!options.dim || options.readonly) {
      throw IoError("there is no store in " + name +
                        (options.readonly ? "" : "; to create one, give its dimension"),
                    ENOENT);
    }
    create_store(folder, options);
  }

  // Without the right to write, it cannot checkpoint a store that it then refuses.
  Connection connection(folder, true);
  connection.database.run("BEGIN");
  const Head head = read_head(connection.database);
  if (mark && mark->epoch == head.epoch && mark->version > head.version) {
    throw FormatError("the store has lost its latest commits, since " + folder.wal().string() +
                      " is missing or damaged; to go on without them, delete " +
                      folder.writer_lock().string());
  }
  const Shape shape = Catalog::read(connection.database, head)->shape;
  require_agreement(folder, options, shape);
  return shape;
}

}  // namespace deltaemg::store
