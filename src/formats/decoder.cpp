#include "formats/decoder.hpp"

#include <iconv.h>

#include <cstdint>
#include <utility>

#include "deltaemg/error.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {

Decoder::Decoder(const std::string& encoding, std::string_view option) {
  if (is_one_of(lower(encoding), "utf-8 utf8")) return;
  iconv_t opened = ::iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<std::intptr_t>(opened) == -1) {
    throw InvalidArgument(
        concat({option, " must be a name that `iconv -l` lists, such as cp1252, not ",
                excerpt(encoding)}));
  }
  converter_.reset(opened, ::iconv_close);
}

void Decoder::append(std::string& text, std::string_view& bytes, bool at_end) {
  if (!converter_) {
    text += std::exchange(bytes, {});
    return;
  }
  auto* const converter = static_cast<iconv_t>(converter_.get());
  const std::size_t start = text.size();
  std::size_t room = 3 * bytes.size() + 16;
  text.resize(start + room);
  char* out = text.data() + start;
  char* in = const_cast<char*>(bytes.data());  // NOLINT(*-const-cast): iconv only reads it.
  std::size_t left = bytes.size();
  ::iconv(converter, &in, &left, &out, &room);
  if (at_end && left == 0) ::iconv(converter, nullptr, nullptr, &out, &room);
  text.resize(text.size() - room);
  bytes.remove_prefix(bytes.size() - left);
}

std::optional<std::string> Decoder::whole(std::string_view bytes) {
  std::string text;
  if (!bytes.empty()) append(text, bytes, true);
  return bytes.empty() ? std::optional(std::move(text)) : std::nullopt;
}

}  // namespace deltaemg::formats
