// .npz and .safetensors: named arrays, as fields that are read side by side.
#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <limits>
#include <utility>

#include "base/real_text.hpp"
#include "formats/binary/dense.hpp"
#include "formats/quoting.hpp"
#include "formats/readers.hpp"
#include "formats/scalars.hpp"
#include "formats/text/json_scanner.hpp"

namespace deltaemg::formats {
namespace {

struct StoredArray {
  std::string name;
  NpyHeader header;
  std::function<std::unique_ptr<Input>()> open;  ///< It stands at the first value.
};

/// The bytes of one of NumPy's strings, "U" or "S"; 0 for any other type.
std::size_t string_bytes(std::string_view code) {
  if (!code.starts_with('U') && !code.starts_with('S')) return 0;
  const auto length = static_cast<std::uint64_t>(parse_integer(code.substr(1)).value_or(0));
  return length > kMaxLabelBytes ? 0 : length * (code[0] == 'U' ? 4 : 1);
}

/// The microseconds in a unit of datetime64, negative for a fraction of one; 0 for any other type.
std::int64_t time_unit(std::string_view code) {
  constexpr std::array<std::int64_t, 7> kWorth{
      86'400'000'000, 3'600'000'000, 60'000'000, 1'000'000, 1000, 1, -1000};
  const std::size_t at = find_word("M8[D] M8[h] M8[m] M8[s] M8[ms] M8[us] M8[ns]", code);
  return at < kWorth.size() ? kWorth[at] : 0;
}

/// The double with the fewest digits that round to this value in its own type, as 4.7 does.
double by_own_digits(double value, Scalar type) {
  if (type == Scalar::float64 || !std::isnormal(value)) return value;
  if (type == Scalar::float32) return real_by_digits(static_cast<float>(value));
  const bool half = type == Scalar::float16;
  std::array<char, 32> text{};
  for (int digits = 0;; ++digits) {
    double read = 0;
    const auto written = std::to_chars(text.data(), text.data() + text.size(), value,
                                       std::chars_format::scientific, digits);
    real_from_chars(text.data(), written.ptr, read);
    const int scale = std::max(std::ilogb(read), half ? -14 : -126) - (half ? 10 : 7);
    if (std::ldexp(std::nearbyint(std::ldexp(read, -scale)), scale) == value) return read;
  }
}

std::optional<ColumnType> column_type_of(const NpyHeader& header) {
  if (header.shape.size() != 1) return std::nullopt;
  if (header.scalar())
    return header.scalar() >= Scalar::float16 ? ColumnType::real : ColumnType::integer;
  if (header.code() == "b1") return ColumnType::boolean;
  if (string_bytes(header.code()) > 0) return ColumnType::string;
  return time_unit(header.code()) != 0 ? std::optional(ColumnType::timestamp) : std::nullopt;
}

/// Reads one array, a part at a time.
class ArrayCursor {
 public:
  explicit ArrayCursor(const StoredArray& array)
      : header_(array.header),
        type_(column_type_of(header_)),
        input_(array.open()),
        decoder_(!header_.code().starts_with('U') ? "utf-8"
                 : header_.big_endian()           ? "utf-32be"
                                                  : "utf-32le") {
    if (type_ == ColumnType::string) return;
    const Scalar other = type_ == ColumnType::boolean ? Scalar::uint8 : Scalar::int64;
    dense_.emplace(*input_, DenseLayout{header_.scalar().value_or(other), header_.shape[0],
                                        type_ ? 1 : header_.shape[1], header_.big_endian(),
                                        !type_ && header_.column_major});
  }

  Matrix next_values(std::size_t count) { return dense_->next(count); }
  /// Reading up to the end of an array in a zip archive also checks its checksum.
  void finish() { expect_end(*input_, header_.shape[0]); }

  Column next_column(std::size_t first, std::size_t count) {
    Column column{.name = "", .type = *type_};
    if (!dense_) {
      for (std::size_t i = 0; i < count; ++i) column.strings.push_back(next_string(first + i));
      return column;
    }
    const Matrix values = next_values(count);
    for (std::size_t i = 0; i < values.rows(); ++i) {
      with_value(values, i, [&]<class T>(T value) {
        if constexpr (std::is_floating_point_v<T>) {
          column.reals.push_back(by_own_digits(value, values.type()));
        } else {
          if (!std::in_range<std::int64_t>(value))
            input_->fail({value, " is past the limit of 2^63 - 1"});
          column.integers.push_back(
              type_ == ColumnType::boolean ? value != 0 : static_cast<std::int64_t>(value));
        }
      });
    }
    if (column.type == ColumnType::timestamp) to_microseconds(column);
    return column;
  }

 private:
  std::string next_string(std::size_t row) {
    std::string bytes(string_bytes(header_.code()), '\0');
    input_->read_all(bytes.data(), bytes.size(), "its strings");
    auto text = decoder_.whole(bytes);
    if (!text || !is_utf8(*text)) input_->fail_at(row, {"it is not valid Unicode"});
    text->erase(text->find_last_not_of('\0') + 1);
    return std::move(*text);
  }

  void to_microseconds(Column& column) const {
    const std::int64_t unit = time_unit(header_.code());
    for (std::int64_t& time : column.integers) {
      column.missing.push_back(time == std::numeric_limits<std::int64_t>::min());  // NaT.
      if (column.missing.back()) continue;
      if (unit < 0) {
        time = time / -unit - (time % -unit < 0 ? 1 : 0);
      } else if (__builtin_mul_overflow(time, unit, &time)) {
        input_->fail({"a timestamp is too far from 1970"});
      }
    }
  }

  const NpyHeader& header_;
  std::optional<ColumnType> type_;  ///< None for vectors.
  std::unique_ptr<Input> input_;
  Decoder decoder_;
  std::optional<DenseReader> dense_;
};

VectorFile read_arrays(Input& input, std::vector<StoredArray> arrays) {
  // As in a .npy file, a lone 1-D array is one vector.
  if (arrays.size() == 1 && arrays[0].header.shape.size() == 1 &&
      input.purpose() == Purpose::vectors) {
    arrays[0].header.shape.insert(arrays[0].header.shape.begin(), 1);
  }
  std::deque<ArrayCursor> cursors;
  ColumnarFile file;
  for (const auto& [name, header, open] : arrays) {
    file.fields.push_back({name, column_type_of(header),
                           header.scalar() && header.shape.size() == 2,
                           header.shape.empty() ? 0 : header.shape[0]});
  }
  std::size_t done = 0;
  file.read = [&](std::span<const std::size_t> values, std::span<const std::size_t> columns,
                  std::size_t max_rows) {
    if (values.size() > 1)
      input.fail({"several arrays may be meant; choose one with ", input.option("dataset")});
    if (cursors.empty()) {
      cursors.emplace_back(arrays[values[0]]);
      for (const std::size_t at : columns) cursors.emplace_back(arrays[at]);
    }
    FieldRows part{.values = cursors[0].next_values(max_rows)};
    for (std::size_t i = 1; i < cursors.size(); ++i)
      part.columns.push_back(cursors[i].next_column(done, part.values.rows()));
    if (part.values.rows() == 0) return part;
    done += part.values.rows();
    const std::uint64_t rows = arrays[values[0]].header.shape[0];
    input.set_fraction(static_cast<double>(done) / static_cast<double>(rows));
    if (done == rows) std::ranges::for_each(cursors, &ArrayCursor::finish);
    return part;
  };
  return read_fields(input, file);
}

/// NumPy's name for a tensor's type, as "f4" for "F32"; empty where it has none.
std::string descr_of(const std::string& dtype) {
  const std::size_t digits = std::min(dtype.find_first_of("0123456789"), dtype.size());
  const auto bits = parse_integer(std::string_view(dtype).substr(digits));
  return dtype == "BOOL" ? "b1" : bits ? concat({lower(dtype.substr(0, digits)), *bits / 8}) : "";
}

}  // namespace

// A zip archive of .npy files. A codec reads the archive.
VectorFile read_npz(Input& input) {
  const auto& open_zip = input.options().codecs.open_zip;
  if (!open_zip) input.fail({"this build has no libzip, so it cannot read an .npz file"});
  const SeekableFile file(input);
  const ZipFile zip = open_zip(file.path());
  std::vector<StoredArray> arrays;
  for (const std::string& name : zip.members) {
    if (!name.ends_with(".npy")) continue;
    if (name == "indptr.npy") input.fail({"it holds a sparse matrix; save its toarray()"});
    const auto open = [&input, &zip, &name] {
      auto array = std::make_unique<Input>(input, name, zip.open(name));
      read_npy_header(*array);
      return array;
    };
    Input head(input, name, zip.open(name));
    arrays.push_back({name.substr(0, name.size() - 4), read_npy_header(head), open});
  }
  return read_arrays(input, std::move(arrays));
}

// The length of a JSON header as uint64, the header, then the tensors' values.
VectorFile read_safetensors(Input& input) {
  const std::string header = read_header(input, 8);
  JsonParts entries;
  if (std::string_view rest = header; !rest.starts_with('{') || take_json(rest, entries) != nullptr)
    input.fail({"this is not a .safetensors file"});
  const SeekableFile file(input);
  std::vector<StoredArray> arrays;
  for (std::size_t i = 0; i < entries.keys.size(); ++i) {
    const std::string& name = entries.keys[i];
    if (name == "__metadata__") continue;
    const JsonParts entry = json_parts(entries.values[i]);
    const auto ends = parse_sizes(input, entry.find("data_offsets").value_or(""));
    if (ends.size() != 2 || ends[0] > ends[1] || ends[1] > file.size())
      input.fail({"the file is cut short, or its entry for ", excerpt(name), " is damaged"});
    const auto bytes = [&file, at = ends[0], end = ends[1]](char* out, std::size_t room) mutable {
      const std::size_t count = std::min<std::uint64_t>(room, end - at);
      file.read(std::exchange(at, at + count), out, count);
      return count;
    };
    std::string dtype;
    if (auto quoted = entry.find("dtype")) take_quoted(*quoted, dtype);
    arrays.push_back(
        {name,
         {descr_of(dtype), parse_sizes(input, entry.find("shape").value_or(""))},
         [&input, &name, bytes] { return std::make_unique<Input>(input, name, bytes); }});
  }
  return read_arrays(input, std::move(arrays));
}

}  // namespace deltaemg::formats
