// The sorts of query that a calibration is fitted to, with their true neighbours.
//
// A hidden row finds its near copies at once, and so is far easier than a query that has none, such
// as a new document among chunked ones. If some rows have copies, the promises must also hold on
// the others by themselves. If most have, they must also hold with the copies hidden too.
#pragma once

#include <vector>

#include "accuracy/truth.hpp"

namespace deltaemg {

/// What a few stored rows show of their near copies.
struct NearCopies {
  /// So many rows are enough.
  static constexpr std::size_t kScouts = 96;

  void scout(const Corpus& corpus, std::span<const SampleQuery> rows, const Job& job);

  std::size_t scouted = 0;
  std::size_t with_copies = 0;
  std::size_t most = 0;
};

struct Questions {
  std::vector<SampleQuery> queries;
  std::vector<Truth> truths;
};

struct Strata {
  static Strata of(const Corpus& corpus, std::vector<SampleQuery> queries, const NearCopies& copies,
                   const Job& job);

  Questions given;
  /// At most one of these two is not empty.
  std::vector<bool> lacks_copies{};
  Questions apart{};
};

}  // namespace deltaemg
