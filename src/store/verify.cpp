#include "store/verify.hpp"

#include "base/random.hpp"
#include "store/opening.hpp"
#include "store/rows.hpp"

namespace deltaemg::store {

void verify_store(const Folder& folder, const Shape& shape, const Job& job) {
  // A session of its own has nothing in its caches.
  open_folder(folder, {.readonly = true});
  Session session(folder, Shares(shape, std::nullopt, true), true);
  const Reading reading(session);
  Database& database = reading.database();
  job.begin(stage::kChecking, reading.size());
  if (Query fault = database.query("PRAGMA integrity_check(1)");
      fault.next() && fault.bytes(0) != "ok")
    database.damaged(fault.bytes(0));
  static_cast<void>(read_queries(database));

  // Sums of hashes, which come to nothing where both sides have the same.
  std::uint64_t ids = 0;
  std::uint64_t words = 0;
  std::int64_t texts = 0;
  Query stored = database.query("SELECT * FROM rows");
  for (std::size_t count = 1; stored.next(); ++count) {
    const NamedRow row = NamedRow::of(stored, database);
    ids += mix(row.id);
    words += row.text ? reading.words().digest_of(row.id, *row.text) : 0;
    texts += row.text ? 1 : 0;
    if (count % 1024 == 0) job.count(1024);
  }
  if (texts != reading.head().texts || words != reading.words().digest(job))
    database.damaged("its keyword index does not match its texts");

  const View& view = reading.view();
  for (Id id = reading.tail().first(); id < reading.tail().end(); ++id)
    ids -= view.log_mask->hides(id) ? 0 : mix(id);
  for (const Part& part : view.parts) {
    const std::unique_ptr<State> state = part.segment->checked(true, job);
    const Graph& graph = state->contents.graph;
    for (const NodeId& pair : state->contents.ids.all(graph.live(), graph.size()))
      ids -= part.mask->hides(pair.id) ? 0 : mix(pair.id);
  }
  if (ids != 0) database.damaged("its keys and its vectors are not of the same rows");
}

}  // namespace deltaemg::store
