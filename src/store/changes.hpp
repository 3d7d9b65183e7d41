// A store's changes to its rows. Each is checked whole before any of it is logged.
#pragma once

#include "deltaemg/store.hpp"
#include "store/session.hpp"

namespace deltaemg::store {

/// Where the log has no room for so many rows, waits for any flush that is under way. That needs
/// the turn to end, so it cannot be waited for in a transaction.
void await_room_in_log(Session& session, std::size_t rows, const Job& job);

std::vector<std::string> add_rows(Session& session, const VectorsView& vectors,
                                  const StoreRows& rows, const Job& job);
std::size_t remove_keys(Session& session, std::span<const std::string> keys, const Job& job);
std::size_t remove_where(Session& session, const Condition& where, const Job& job);
void set_attributes(Session& session, std::span<const std::string> keys,
                    std::span<const Column> columns, const Job& job);

}  // namespace deltaemg::store
