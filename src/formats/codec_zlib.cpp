#ifdef DELTAEMG_HAS_ZLIB
#include <zlib.h>

#include <algorithm>
#include <array>
#include <new>

#include "formats/codecs.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {
namespace {

class Inflater {
 public:
  explicit Inflater(ByteSource compressed) : compressed_(std::move(compressed)) {
    constexpr int kGzipOnly = 16;
    if (inflateInit2(&stream_, MAX_WBITS + kGzipOnly) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&stream_); }

  std::size_t read(char* out, std::size_t size) {
    const auto room = static_cast<uInt>(std::min<std::size_t>(size, 1U << 30));
    stream_.next_out = reinterpret_cast<Bytef*>(out);
    stream_.avail_out = room;
    while (room > 0 && stream_.avail_out == room) {
      const bool more = refill();
      if (between_members_) {
        if (!more) break;
        if (*stream_.next_in == 0) {  // Tape archivers pad with zeros.
          ++stream_.next_in;
          --stream_.avail_in;
          continue;
        }
        inflateReset(&stream_);
      }
      const int status = inflate(&stream_, Z_NO_FLUSH);
      between_members_ = status == Z_STREAM_END;
      if (status == Z_MEM_ERROR) throw std::bad_alloc();
      if (status == Z_BUF_ERROR) throw FormatError("the gzip data is cut short");
      if (status != Z_OK && !between_members_) {
        throw FormatError(concat({"the gzip data is damaged: ",
                                  stream_.msg != nullptr ? stream_.msg : "unknown cause"}));
      }
    }
    return room - stream_.avail_out;
  }

 private:
  bool refill() {
    if (stream_.avail_in == 0) {
      stream_.next_in = reinterpret_cast<Bytef*>(buffer_.data());
      stream_.avail_in = static_cast<uInt>(compressed_(buffer_.data(), buffer_.size()));
    }
    return stream_.avail_in > 0;
  }

  ByteSource compressed_;
  z_stream stream_{};
  bool between_members_ = false;
  std::array<char, 1 << 16> buffer_{};
};

}  // namespace

ByteSource gunzip_with_zlib(ByteSource compressed) {
  return [inflater = std::make_shared<Inflater>(std::move(compressed))](
             char* out, std::size_t size) { return inflater->read(out, size); };
}

}  // namespace deltaemg::formats
#endif
