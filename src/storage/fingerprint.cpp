#include "storage/fingerprint.hpp"

#include <algorithm>

#include "storage/version1.hpp"

namespace deltaemg {
namespace {

/// Format version 1 has the checksums in its header, and later ones in their last bytes.
constexpr std::size_t kEndBytes = sizeof(Version1Header);

}  // namespace

Fingerprint Fingerprint::of(const InputFile& file) {
  const std::size_t length = std::min<std::uint64_t>(file.size(), kEndBytes);
  Fingerprint print{file.size(), std::string(length, 0), std::string(length, 0)};
  file.read(0, print.head.data(), length);
  file.read(file.size() - length, print.tail.data(), length);
  return print;
}

void Fingerprint::append(std::string_view bytes) {
  const auto end_of = [](std::string_view text) {
    return text.substr(text.size() - std::min(text.size(), kEndBytes));
  };
  size += bytes.size();
  head += bytes.substr(0, kEndBytes - head.size());
  tail += end_of(bytes);
  tail = std::string(end_of(tail));
}

}  // namespace deltaemg
