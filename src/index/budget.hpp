// What of an index stays in memory under a budget, and what is left to work in.
//
// Three arrays are large. They get the memory in the order in which a search gains most by it: the
// blocks, the codes of the clusters' members, and the vectors. Each lies whole in memory or whole
// in a file.
#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <string_view>

#include "base/job.hpp"

namespace deltaemg {

struct Settings;
struct Space;
struct State;

/// An index's sizes in bytes, were all of it in memory.
struct Footprint {
  static Footprint of(const State& state);
  /// Of an index of so many rows that is yet to be built.
  static Footprint to_build(const Space& space, const Settings& settings, std::size_t rows,
                            std::size_t rest);

  std::size_t nodes = 0;
  std::size_t padded_dim = 0;
  bool is_compact = false;
  std::size_t member_codes = 0;
  std::size_t blocks = 0;
  std::size_t vectors = 0;
  std::size_t rest = 0;  ///< What is always in memory.
};

/// Which arrays are in memory.
struct Residence {
  /// That job, within what is left.
  [[nodiscard]] Job bound(const Job& job) const { return job.within(spare, threads); }

  bool member_codes = true;
  bool blocks = true;
  bool vectors = true;
  std::size_t spare = kUnlimited;
  std::size_t threads = kUnlimited;
};

struct Budget {
  /// A change needs tables that a search does not, and room to calibrate and to build.
  enum class Use : std::uint8_t { search, change, build };

  [[nodiscard]] static std::size_t least(const Footprint& index, Use use);
  /// Throws InvalidArgument, naming the least budget that works.
  [[nodiscard]] Residence plan(const Footprint& index, Use use) const;

  /// Without a limit, it only keeps the compact kind's vectors in their file.
  std::size_t bytes = kUnlimited;
  std::filesystem::path folder;  ///< For temporary files.
};

/// Throws OutOfMemory, with that advice, if the process could never hold so many bytes.
void require_memory(std::size_t bytes, std::string_view what, std::string_view advice);

}  // namespace deltaemg
