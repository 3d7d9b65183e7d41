// The bytes of a file's section, written and read from start to end.
#pragma once

#include <cstddef>
#include <cstring>
#include <functional>
#include <memory>
#include <string_view>
#include <type_traits>

#include "base/memory.hpp"
#include "deltaemg/error.hpp"

namespace deltaemg {

using SectionSink = std::function<void(std::string_view)>;

template <class T>
void write_value(const SectionSink& sink, const T& value) {
  static_assert(std::has_unique_object_representations_v<T>);
  sink({reinterpret_cast<const char*>(&value), sizeof value});
}

/// Throws InvalidArgument, which the file's reader turns into a FormatError.
inline void require_sound_rows(bool holds) {
  if (!holds) throw InvalidArgument("its keys, labels or attributes are impossible");
}

class SectionSource {
 public:
  explicit SectionSource(Buffer<char> bytes) : bytes_(std::move(bytes)) {}

  [[nodiscard]] bool at_end() const { return at_ == bytes_.size(); }

  /// The next bytes, which keep the section alive.
  std::shared_ptr<const char> take(std::size_t size) {
    require_sound_rows(size <= bytes_.size() - at_);
    at_ += size;
    return {bytes_.owner(), bytes_.data() + at_ - size};
  }

  template <class T>
  T value() {
    T read;
    std::memcpy(&read, take(sizeof read).get(), sizeof read);
    return read;
  }

 private:
  Buffer<char> bytes_;
  std::size_t at_ = 0;
};

}  // namespace deltaemg
