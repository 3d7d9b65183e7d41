#include "formats/input.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <limits>
#include <utility>

#include "formats/scalars.hpp"

namespace deltaemg::formats {
namespace {

constexpr std::size_t kBufferedRead = std::size_t{64} << 10;
constexpr std::size_t kLargestRead = std::size_t{4} << 20;  // Between two reports of progress.

}  // namespace

std::string spell_option(const ReadOptions& options, std::string_view name,
                         std::string_view value) {
  if (options.for_store && options.flags && name == "label_column") name = "text_column";
  std::string spelled = concat({options.option_prefix, name});
  if (!options.flags) {
    if (value.empty()) return spelled;
    const bool bare = is_one_of(name, "header max_rows skip_lines");
    return concat({spelled, bare ? "=" : "=\"", value, bare ? "" : "\""});
  }
  std::replace(spelled.begin(), spelled.end(), '_', '-');
  if (name == "header") return concat({value == "False" ? "--no-" : "--", spelled});
  return concat({"--", spelled, value.empty() ? "" : " ", value});
}

Input::Input(const Source& source, const ReadOptions& options, Purpose purpose, Batching batching)
    : path_(source.path),
      options_(options),
      purpose_(purpose),
      batching_(std::move(batching)),
      bytes_(std::cref(source.stream)),
      is_ready_(source.is_ready ? &source.is_ready : nullptr) {
  validate(options);
  if (!source.stream) open();
  const std::string_view head = glance(8);
  if (!head.starts_with("\x1f\x8b\x08")) return;
  // An .fbin file of 559,903 rows starts alike, but goes on with a dimension where gzip has a date.
  const std::uint32_t dim = head.size() == 8 ? load<std::uint32_t>(head.data() + 4) : 0;
  if (dim == 0 || dim > kMaxDim || lower(path().extension().string()) == ".gz") unpack();
}

Input::Input(const Input& archive, std::string_view name, ByteSource bytes)
    : path_(concat({archive.path_.string(), ": ", name})),
      options_(archive.options_),
      purpose_(archive.purpose_),
      archive_(&archive),
      bytes_(std::move(bytes)) {}

void Input::open() {
  if (path_.native().find('\0') != std::string::npos)
    throw InvalidArgument("a path cannot hold a NUL character");
  while (file_.reset(std::fopen(path_.c_str(), "rbe")), !file_) {
    if (errno != EINTR) throw_errno("open", path_);
    tick();
  }
  struct stat status {};
  if (::fstat(fileno(file_.get()), &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0) {
    raw_size_ = static_cast<std::uint64_t>(status.st_size);
  }
  ended_ = folder_ = S_ISDIR(status.st_mode);
  bytes_ = [this](char* out, std::size_t size) {
    ssize_t got = 0;
    for (; (got = ::read(fileno(file_.get()), out, size)) < 0; tick()) {
      if (errno != EINTR) throw_errno("read", path_);
    }
    raw_done_ += static_cast<std::uint64_t>(got);
    return static_cast<std::size_t>(got);
  };
}

void Input::unpack() {
  if (!options_.codecs.gunzip) fail({"this build cannot read gzip: unpack the file first"});
  bytes_ = options_.codecs.gunzip([this, raw = bytes_, head = std::move(buffer_), ended = ended_](
                                      char* out, std::size_t size) mutable {
    tick();
    if (head.empty()) return ended ? 0 : raw(out, size);
    const std::size_t count = head.copy(out, size);
    head.erase(0, count);
    return count;
  });
  buffer_.clear();
  compressed_ = true;
  is_ready_ = nullptr;
  ended_ = false;
}

std::size_t Input::fetch(char* out, std::size_t size) {
  tick();
  try {
    const std::size_t got = bytes_(out, size);
    ended_ = got == 0;
    return got;
  } catch (const FormatError& error) {
    failed_ = true;
    fail({printable(error.what())});
  }
}

void Input::tick() const {
  if (archive_ != nullptr) return archive_->tick();
  if (!options_.progress) return;
  const double done = fraction_.value_or(
      raw_size_ ? static_cast<double>(raw_done_) / static_cast<double>(*raw_size_) : 0);
  if (!options_.progress({.stage = "reading", .fraction = std::min(done, 1.0)})) throw Cancelled();
}

std::string_view Input::peek(std::size_t size) {
  if (buffer_.size() - position_ < size && !ended_) {
    buffer_.erase(0, position_);
    position_ = 0;
    while (buffer_.size() < size && !ended_) {
      const std::size_t filled = buffer_.size();
      buffer_.resize(filled + step_);
      const std::size_t got = fetch(buffer_.data() + filled, step_);
      buffer_.resize(filled + got);
      if (got == step_) step_ = std::min(2 * step_, kBufferedRead);
    }
  }
  return std::string_view(buffer_).substr(position_, size);
}

std::string_view Input::glance(std::size_t size, const std::function<void()>& before_waiting) {
  if (!is_live()) return peek(size);
  while (buffer_.size() - position_ < size && !ended_) {
    if (would_wait()) {
      if (has_line()) break;
      if (before_waiting) before_waiting();
    }
    peek(buffer_.size() - position_ + 1);
  }
  return std::string_view(buffer_).substr(position_, size);
}

std::size_t Input::read(char* out, std::size_t size) {
  if (size < kBufferedRead) peek(size);
  std::size_t done = buffer_.copy(out, size, position_);
  position_ += done;
  while (done < size && !ended_) done += fetch(out + done, std::min(size - done, kLargestRead));
  return done;
}

void Input::read_all(char* out, std::size_t size, std::string_view what) {
  if (read(out, size) < size) fail({"the file is cut short in ", what});
}

std::optional<std::uint64_t> Input::remaining() const {
  if (!raw_size_ || compressed_) return std::nullopt;
  return *raw_size_ - std::min(*raw_size_, raw_done_) + (buffer_.size() - position_);
}

std::size_t Input::batch_rows(std::size_t row_bytes) const {
  return std::max<std::size_t>(1, batching_.bytes / std::max<std::size_t>(1, row_bytes));
}

void Input::hand_over(VectorFile batch) const {
  batch.notes = take_notes();
  taking_ = true;
  batching_.take(batch);
  taking_ = false;
}

std::string_view Input::useless_option(std::string_view taken) const {
  if (options_.header && !is_one_of("header", taken)) return "header";
  if (options_.skip_lines && !is_one_of("skip_lines", taken)) return "skip_lines";
  for (const auto& [name, member] : kTextOptions) {
    const auto& value = options_.*member;
    if (value && !is_one_of(name, taken) && !is_one_of(concat({name, "=", *value}), taken))
      return name;
  }
  return "";
}

std::string Input::extension() const {
  std::string name = lower(path().filename().string());
  if (name.ends_with(".gz")) name.resize(name.size() - 3);
  name.resize(std::min(name.size(), name.rfind(".crop_nb_")));
  const std::size_t dot = name.rfind('.');
  return dot == std::string::npos ? "" : name.substr(dot + 1);
}

std::size_t Input::max_rows() const {
  return static_cast<std::size_t>(
      options_.max_rows.value_or(std::numeric_limits<std::int64_t>::max()));
}

void Input::fail(Pieces cause) const {
  throw FormatError(concat({printable(path().string()), ": ", concat(cause)}));
}

void Input::fail_at(std::size_t number, Pieces cause) const {
  fail({place(number), ": ", concat(cause)});
}

void Input::check_shape(std::uint64_t rows, std::uint64_t dim) const {
  const std::uint64_t widest = purpose_ == Purpose::vectors ? kMaxDim : kMaxVectors;
  if (dim == 0 || dim > widest)
    fail({"the dimension is ", dim, dim == 0 ? "" : concat({", past the limit of ", widest})});
  if (rows > kMaxVectors) fail({rows, " rows are more than the limit of ", kMaxVectors});
}

void Input::refuse(std::string_view option_name, Pieces cause) const {
  throw InvalidArgument(
      concat({printable(path().string()), ": ", option(option_name), " ", concat(cause)}));
}

SeekableFile::SeekableFile(Input& input) : path_(input.path()) {
  if (const auto rest = input.remaining()) {
    start_ = *input.raw_size_ - *rest;
    input.position_ = input.buffer_.size();
    input.ended_ = true;
  } else if (!input.is_folder()) {
    std::string name = (std::filesystem::temp_directory_path() / "deltaemg-XXXXXX").string();
    const int descriptor = ::mkostemp(name.data(), O_CLOEXEC);
    const OwnedFile copy(descriptor < 0 ? nullptr : ::fdopen(descriptor, "wb"), std::fclose);
    if (!copy) throw_errno("create", name);
    temporary_.reset((path_ = name).c_str());
    for (std::string_view bytes; !(bytes = input.peek(1 << 20)).empty(); input.skip(bytes.size())) {
      if (std::fwrite(bytes.data(), bytes.size(), 1, copy.get()) != 1 ||
          std::fflush(copy.get()) != 0)
        throw_errno("write", name);
    }
  }
  if (!input.is_folder()) file_.emplace(path_);
}

}  // namespace deltaemg::formats
