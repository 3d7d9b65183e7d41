// The names of ids. A loaded index parses them only when one is first asked for.
#pragma once

#include <cstddef>
#include <map>
#include <span>
#include <string>
#include <string_view>

#include "base/lazy.hpp"
#include "base/memory.hpp"
#include "deltaemg/options.hpp"

namespace deltaemg {

class Labels {
 public:
  using Map = std::map<Id, std::string>;

  /// The names that come with those ids, without the empty ones.
  static Map pair_up(std::span<const Id> ids, std::span<const std::string> names);

  /// Takes the file's section: by ascending id, an int64 id, a uint32 length and the text.
  void adopt(Buffer<char> saved) { saved_ = std::move(saved); }
  [[nodiscard]] std::string serialize() const;

  /// Throws FormatError where the section is malformed.
  [[nodiscard]] const Map& all() const;
  [[nodiscard]] bool empty() const;
  [[nodiscard]] std::size_t bytes() const;

  /// Call `all` first; this then cannot fail.
  void replace(std::span<const Id> dropped, Map& added) noexcept;

 private:
  Buffer<char> saved_;
  Lazy<Map> parsed_;
};

}  // namespace deltaemg
