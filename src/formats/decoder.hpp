// Bytes in any encoding as UTF-8, through iconv.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace deltaemg::formats {

class Decoder {
 public:
  /// Throws InvalidArgument for an unknown name, which it calls `option`. UTF-8 passes unchecked.
  explicit Decoder(const std::string& encoding, std::string_view option = "the encoding");

  /// Takes characters off the front of `bytes`, up to one that is invalid or cut short.
  void append(std::string& text, std::string_view& bytes, bool at_end);
  /// Nothing unless all the bytes are valid.
  std::optional<std::string> whole(std::string_view bytes);

 private:
  std::shared_ptr<void> converter_;
};

}  // namespace deltaemg::formats
