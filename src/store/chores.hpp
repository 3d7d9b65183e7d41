// The pieces of a store's upkeep. Any writer may do any of them, and none changes a row.
#pragma once

#include "store/rebuild.hpp"

namespace deltaemg::store {

/// Throws FormatError where a segment that this handle has open has been deleted from outside.
void require_files(const Reading& reading);

/// The log as a segment, if it has at least so many rows or its flush is due. The caller holds
/// `flush.lock`.
void flush_log(Session& session, std::size_t fewest_rows, const Job& job);

/// Builds and installs. The caller holds `merge.lock`, or for the log `flush.lock`.
bool carry_out(Session& session, Rebuild& rebuild, std::size_t memory, const Job& job);

/// Ends the burst of writes that made the segments up to that id.
void settle_segments(Session& session, Id end, const Job& job);

/// Gives back the room of removed texts, of the log and of the WAL, in many short turns.
void tidy_database(Session& session, const Job& job);

/// Deletes the files that a killed process has left. The caller holds both lanes' locks.
void sweep_folder(Session& session, const Job& job);

/// With `rebuilds_all`, also the segments that are fine as they are.
void compact_store(Session& session, bool rebuilds_all, const Job& job);

}  // namespace deltaemg::store
