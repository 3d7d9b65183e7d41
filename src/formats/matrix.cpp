#include <algorithm>
#include <array>
#include <cstdlib>
#include <limits>
#include <new>

#include "base/platform.hpp"
#include "deltaemg/formats.hpp"
#include "formats/scalars.hpp"

namespace deltaemg {

std::size_t size_of(Scalar type) noexcept {
  static constexpr std::array<std::size_t, 12> kSizes{1, 1, 2, 2, 4, 4, 8, 8, 2, 4, 8, 2};
  return kSizes[static_cast<std::size_t>(type)];
}

std::string_view to_string(Scalar type) noexcept {
  static constexpr std::array kNames{"uint8",   "int8",    "uint16",  "int16",
                                     "uint32",  "int32",   "uint64",  "int64",
                                     "float16", "float32", "float64", "bfloat16"};
  return kNames[static_cast<std::size_t>(type)];
}

// malloc, because realloc moves a large block's pages without copying them: a stream of unknown
// length then needs no more memory than its rows.
// NOLINTBEGIN(*-no-malloc)
void Matrix::Free::operator()(char* memory) const noexcept { std::free(memory); }

Matrix::Matrix(Scalar type, std::size_t rows, std::size_t dim) : type_(type), dim_(dim) {
  resize(rows);
}

void Matrix::resize(std::size_t rows) {
  if (rows > capacity_ || !data_) {
    const std::size_t capacity = std::max(rows, capacity_ + capacity_ / 4);
    const std::size_t most = std::numeric_limits<std::ptrdiff_t>::max() / size_of(type_);
    if (dim_ != 0 && capacity > most / dim_) throw std::bad_alloc();
    char* old = data_.release();
    auto* grown = static_cast<char*>(std::realloc(old, capacity * row_bytes() + 1));
    data_.reset(grown != nullptr ? grown : old);
    if (grown == nullptr) throw std::bad_alloc();
    // Fewer page faults; but only where the size is known at once, as advice would pin the block.
    if (capacity_ == 0 && capacity * row_bytes() > 4 * kHugePage) {
      const std::size_t lead = kHugePage - reinterpret_cast<std::uintptr_t>(grown) % kHugePage;
      advise_huge_pages(grown + lead, capacity * row_bytes() - lead);
    }
    capacity_ = capacity;
  }
  rows_ = rows;
}
// NOLINTEND(*-no-malloc)

VectorsView Matrix::as_vectors() {
  for (const Element element : {Element::uint8, Element::int8, Element::float16, Element::float32,
                                Element::float64, Element::bfloat16}) {
    if (to_string(element) == to_string(type_)) return {data(), element, rows_, dim_};
  }
  // Only float64 shows an index what rounding would lose.
  bool exact = true;
  for (std::size_t i = 0; exact && i < rows_ * dim_; ++i) {
    exact = formats::with_value(
        *this, i, [](auto x) { return static_cast<double>(x) == static_cast<float>(x); });
  }
  *this = exact ? formats::converted<float>(*this) : formats::converted<double>(*this);
  return {data(), exact ? Element::float32 : Element::float64, rows_, dim_};
}

}  // namespace deltaemg
