// Interleaves the walks of a batch on one thread (it starts none), to hide the wait for memory.
//
// A walk cannot know its next node until its step is over, and that node's block then takes a few
// hundred nanoseconds to arrive. So six walks take turns, each in a *lane*. While one lane steps,
// it fetches the block that the lane two turns ahead is waiting with, a part between each two
// stages of its own step. Every step thus finds its block in the cache, and memory is never idle.
//
// The ends of a query overlap in the same way. A finished walk only lists its nodes and asks for
// their vectors. The lane's next query starts, which is all arithmetic, and only then is the
// finished one ranked.
#pragma once

#include <array>
#include <cstddef>

#include "graph/walk.hpp"

namespace deltaemg {

class Scheduler {
 public:
  /// Runs `count` queries, each known by its place among them. The client has three calls:
  ///   bool start(Walk&, place)   starts that query's walk; false if it takes none.
  ///   bool finish(Walk&, place)  takes what it needs from a walk that is done; true if
  ///   void answer()              is to follow, once the lane's next walk has started.
  template <class Client>
  void run(const Graph& graph, std::size_t count, Client& client) {
    std::size_t started = 0;
    const auto refill = [&](Lane& lane) {
      while (started < count) {
        lane.place = started++;
        if (client.start(*lane.walk, lane.place)) return true;
      }
      return false;
    };
    for (busy_ = 0; busy_ < kLanes; ++busy_) {
      lanes_[busy_].walk = &walks_[busy_];
      if (!refill(lanes_[busy_])) break;
    }
    for (std::size_t turn = 0; busy_ > 0; turn = turn + 1 < busy_ ? turn + 1 : 0) {
      Lane& lane = lanes_[turn];
      if (!lane.walk->done()) step(graph, turn);
      if (!lane.walk->done()) continue;
      const bool has_answer = client.finish(*lane.walk, lane.place);
      const bool goes_on = refill(lane);
      if (has_answer) client.answer();
      if (!goes_on) lane = lanes_[--busy_];
    }
  }

 private:
  /// With fewer, blocks come late. With more, the walks' own memory crowds the first-level cache.
  static constexpr std::size_t kLanes = 6;

  struct Lane {
    Walk* walk = nullptr;
    std::size_t place = 0;
  };

  void step(const Graph& graph, std::size_t turn) {
    const auto next_of = [&](std::size_t ahead) {
      return lanes_[turn + ahead - (turn + ahead < busy_ ? 0 : busy_)].walk->next().node;
    };
    // The first prefetch in a page waits for its address. Several at once share that wait.
    if (addressed_ == 0) {
      for (; addressed_ + 2 < busy_; ++addressed_)
        BlockPrefetcher::fetch_addresses(graph, next_of(addressed_ + 2));
    }
    addressed_ -= addressed_ > 0 ? 1 : 0;
    lanes_[turn].walk->step(busy_ == 1 ? kNoNode : next_of(busy_ == 2 ? 1 : 2));
  }

  std::array<Walk, kLanes> walks_;
  std::array<Lane, kLanes> lanes_;
  std::size_t addressed_ = 0;  ///< For so many turns, the blocks to fetch have known addresses.
  std::size_t busy_ = 0;       ///< So many lanes, the first ones, have a walk.
};

}  // namespace deltaemg
