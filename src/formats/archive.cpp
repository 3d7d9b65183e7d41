#include "formats/archive.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "base/real_text.hpp"
#include "formats/decoder.hpp"
#include "formats/fields.hpp"
#include "formats/scalars.hpp"

namespace deltaemg::formats {
namespace {

/// The bytes of one of NumPy's strings, "U" or "S"; 0 for any other type.
std::size_t string_bytes(std::string_view code) {
  if (!code.starts_with('U') && !code.starts_with('S')) return 0;
  const auto length = static_cast<std::uint64_t>(parse_integer(code.substr(1)).value_or(0));
  return length > kMaxLabelBytes ? 0 : length * (code[0] == 'U' ? 4 : 1);
}

/// The microseconds in a unit of datetime64, negative for a fraction of one; 0 for any other type.
std::int64_t time_unit(std::string_view code) {
  constexpr std::array<std::pair<std::string_view, std::int64_t>, 7> kUnits{
      {{"M8[D]", 86'400'000'000},
       {"M8[h]", 3'600'000'000},
       {"M8[m]", 60'000'000},
       {"M8[s]", 1'000'000},
       {"M8[ms]", 1000},
       {"M8[us]", 1},
       {"M8[ns]", -1000}}};
  for (const auto& [name, worth] : kUnits) {
    if (name == code) return worth;
  }
  return 0;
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

Field field_of(const StoredArray& array) {
  const auto& shape = array.header.shape;
  Field field{.name = array.name,
              .vectors = array.scalar && shape.size() == 2,
              .rows = shape.empty() ? 0 : shape[0]};
  if (shape.size() != 1) return field;
  const std::string_view code = array.header.code();
  if (array.scalar) {
    field.type = *array.scalar >= Scalar::float16 ? ColumnType::real : ColumnType::integer;
  } else if (code == "b1") {
    field.type = ColumnType::boolean;
  } else if (string_bytes(code) > 0) {
    field.type = ColumnType::string;
  } else if (time_unit(code) != 0) {
    field.type = ColumnType::timestamp;
  }
  return field;
}

/// Reads one array, a part at a time.
class ArrayCursor {
 public:
  explicit ArrayCursor(const StoredArray& array)
      : array_(array),
        field_(field_of(array)),
        stream_(array.open()),
        input_(stream_->input),
        decoder_(!array.header.code().starts_with('U') ? "utf-8"
                 : array.header.big_endian()           ? "utf-32be"
                                                       : "utf-32le") {
    if (field_.type == ColumnType::string) return;
    const Scalar other = field_.type == ColumnType::boolean ? Scalar::uint8 : Scalar::int64;
    const auto& header = array.header;
    dense_.emplace(input_, DenseLayout{array.scalar.value_or(other), header.shape[0],
                                       field_.vectors ? header.shape[1] : 1, header.big_endian(),
                                       field_.vectors && header.column_major});
  }

  Matrix next_values(std::size_t count) {
    Matrix values = dense_->next(count);
    advance(values.rows());
    return values;
  }

  Column next_column(std::size_t count) {
    Column column{.name = field_.name, .type = *field_.type};
    if (!dense_) {
      for (std::size_t i = 0; i < count; ++i) column.strings.push_back(next_string());
      return column;
    }
    const Matrix values = next_values(count);
    for (std::size_t i = 0; i < values.rows(); ++i) {
      with_value(values, i, [&]<class T>(T value) {
        if constexpr (std::is_floating_point_v<T>) {
          column.reals.push_back(by_own_digits(value, values.type()));
        } else {
          if (!std::in_range<std::int64_t>(value))
            input_.fail({value, " is past the limit of 2^63 - 1"});
          column.integers.push_back(static_cast<std::int64_t>(value));
        }
      });
    }
    if (column.type == ColumnType::timestamp) to_microseconds(column);
    for (std::int64_t& value : column.integers) {
      if (column.type == ColumnType::boolean) value = value != 0 ? 1 : 0;
    }
    return column;
  }

  [[nodiscard]] double fraction() const {
    return static_cast<double>(done_) /
           static_cast<double>(std::max<std::uint64_t>(1, *field_.rows));
  }

 private:
  /// Reading up to the end of an array in a zip archive also checks its checksum.
  void advance(std::size_t rows) {
    done_ += rows;
    if (rows > 0 && done_ == *field_.rows) expect_end(input_, done_);
  }

  std::string next_string() {
    std::string bytes(string_bytes(array_.header.code()), '\0');
    input_.read_all(bytes.data(), bytes.size(), "its strings");
    auto text = decoder_.whole(bytes);
    if (!text || !is_utf8(*text)) input_.fail({"row ", done_, " is not valid Unicode"});
    text->erase(text->find_last_not_of('\0') + 1);
    advance(1);
    return std::move(*text);
  }

  void to_microseconds(Column& column) const {
    const std::int64_t unit = time_unit(array_.header.code());
    for (std::int64_t& time : column.integers) {
      column.missing.push_back(time == std::numeric_limits<std::int64_t>::min());  // NaT.
      if (column.missing.back()) continue;
      if (unit < 0) {
        time = time / -unit - (time % -unit < 0 ? 1 : 0);
      } else if (__builtin_mul_overflow(time, unit, &time)) {
        input_.fail({"a timestamp is too far from 1970"});
      }
    }
  }

  const StoredArray& array_;
  Field field_;
  std::unique_ptr<ArrayStream> stream_;
  Input& input_;
  Decoder decoder_;
  std::optional<DenseReader> dense_;
  std::uint64_t done_ = 0;
};

ReadOptions options_for_array(ReadOptions options) {
  options.progress = nullptr;  // The archive reports it.
  return options;
}

}  // namespace

ArrayStream::ArrayStream(const Input& archive, std::string_view name, ByteSource bytes)
    : source(std::move(bytes), concat({archive.path().string(), ": ", name})),
      options(options_for_array(archive.options())),
      input(source, options, archive.purpose(), {}, Packing::plain) {}

VectorFile read_arrays(Input& input, std::vector<StoredArray> arrays) {
  // As in a .npy file, a lone 1-D array is one vector.
  if (arrays.size() == 1 && arrays[0].header.shape.size() == 1 &&
      input.purpose() == Purpose::vectors) {
    arrays[0].header.shape.insert(arrays[0].header.shape.begin(), 1);
  }
  std::vector<std::unique_ptr<ArrayCursor>> cursors;
  ColumnarFile file;
  for (const StoredArray& array : arrays) file.fields.push_back(field_of(array));
  file.fraction_read = [&] { return cursors[0]->fraction(); };
  file.read = [&](std::span<const std::size_t> values, std::span<const std::size_t> columns,
                  std::size_t max_rows) {
    if (values.size() > 1)
      input.fail({"several arrays may be meant; choose one with ", input.option("dataset")});
    if (cursors.empty()) {
      cursors.push_back(std::make_unique<ArrayCursor>(arrays[values[0]]));
      for (const std::size_t at : columns)
        cursors.push_back(std::make_unique<ArrayCursor>(arrays[at]));
    }
    FieldRows part{.values = cursors[0]->next_values(max_rows)};
    for (const auto& cursor : std::span(cursors).subspan(1)) {
      part.columns.push_back(cursor->next_column(part.values.rows()));
    }
    return part;
  };
  return read_fields(input, file);
}

}  // namespace deltaemg::formats
