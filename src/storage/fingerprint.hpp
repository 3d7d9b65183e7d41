// Tells index files apart by their ends, where the checksums of all their sections lie. Times and
// inodes cannot: `touch` changes them without a change, and two quick saves may share both.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/file.hpp"

namespace deltaemg {

struct Fingerprint {
  static Fingerprint of(const InputFile& file);
  /// For a file that is being written.
  void append(std::string_view bytes);

  friend bool operator==(const Fingerprint&, const Fingerprint&) = default;

  std::uint64_t size = 0;
  std::string head;
  std::string tail;
};

}  // namespace deltaemg
