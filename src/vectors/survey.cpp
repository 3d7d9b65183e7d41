#include "vectors/survey.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <string>
#include <vector>

#include "base/half.hpp"
#include "base/mutex.hpp"
#include "base/reads.hpp"
#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {

RowSource RowSource::of(const VectorsView& view) {
  RowSource all{view.rows, view.dim,
                [view](std::size_t row, float* out) { view.copy_row(row, out); }};
  const auto offsets =
      reinterpret_cast<std::uintptr_t>(view.data) | static_cast<std::uintptr_t>(view.row_stride);
  if (view.element == Element::float32 && view.column_stride == sizeof(float) &&
      offsets % alignof(float) == 0)
    all.address = [view](std::size_t row) {
      return static_cast<const float*>(view.slice(row, 1).data);
    };
  return all;
}

RowSource RowSource::select(std::span<const std::uint32_t> chosen) const {
  RowSource some{chosen.size(), dim,
                 [chosen, all = read](std::size_t row, float* out) { all(chosen[row], out); }};
  if (address) some.address = [chosen, all = address](std::size_t row) { return all(chosen[row]); };
  if (!fetch) return some;
  some.fetch = [chosen, all = fetch](std::span<const std::uint32_t> wanted) {
    std::array<std::uint32_t, kMostReadsTogether> originals;
    std::ranges::transform(wanted, originals.begin(), [&](std::uint32_t i) { return chosen[i]; });
    all(std::span(originals).first(wanted.size()));
  };
  return some;
}

void RowSource::read_each(std::size_t begin, std::size_t end, float* values,
                          const std::function<void(std::size_t)>& take) const {
  std::array<std::uint32_t, kMostReadsTogether> next;
  for (std::size_t row = begin; row < end; ++row) {
    if (fetch && (row - begin) % next.size() == 0) {
      std::iota(next.begin(), next.end(), static_cast<std::uint32_t>(row));
      fetch(std::span(next).first(std::min(next.size(), end - row)));
    }
    read(row, values);
    take(row);
  }
}

bool Survey::fits(Element element) const {
  return element == Element::uint8      ? fits_uint8
         : element == Element::int8     ? fits_int8
         : element == Element::float16  ? fits_float16
         : element == Element::bfloat16 ? fits_bfloat16
                                        : true;
}

Element Survey::storage() const {
  for (const Element element :
       {Element::uint8, Element::int8, Element::float16, Element::bfloat16}) {
    if (fits(element)) return element;
  }
  return Element::float32;
}

void Survey::merge(const Survey& other) {
  fits_uint8 &= other.fits_uint8;
  fits_int8 &= other.fits_int8;
  fits_float16 &= other.fits_float16;
  fits_bfloat16 &= other.fits_bfloat16;
  max_norm = std::max(max_norm, other.max_norm);
}

double checked_norm(const float* values, std::size_t dim, Metric metric, std::string_view what,
                    std::size_t row) {
  const double norm = std::sqrt(kernels().dot(values, values, dim));
  if (std::isfinite(norm) && (norm > 0 || metric != Metric::cosine)) return norm;

  const std::string place = "the " + std::string(what) + " in row " + std::to_string(row);
  if (norm == 0) throw InvalidArgument(place + " is all zeros, and has no cosine distance");
  const float* bad = std::find_if(values, values + dim, [](float v) { return !std::isfinite(v); });
  throw InvalidArgument(
      place + ", column " + std::to_string(bad - values) +
      (std::isnan(*bad) ? ", is NaN" : ", is infinite (or beyond the range of float32)"));
}

Survey survey(const RowSource& source, Metric metric, std::string_view what, const Job& job,
              std::size_t first_row) {
  const std::size_t dim = source.dim;
  Survey whole;
  Mutex mutex;
  job.for_ranges(source.rows, 1 + (1 << 18) / dim, [&](std::size_t begin, std::size_t end) {
    std::vector<float> values(dim);
    std::vector<std::int16_t> codes(dim);
    const auto bytes_from = [&](std::int32_t middle) {
      return kernels().narrow_exactly(values.data(), middle, dim, codes.data()) >= 0;
    };
    const auto is_half = [](float v) { return half_to_float(float_to_half(v)) == v; };
    const auto is_bfloat = [](float v) { return bfloat_to_float(float_to_bfloat(v)) == v; };
    Survey part;
    for (std::size_t row = begin; row < end; ++row) {
      source.read(row, values.data());
      part.max_norm =
          std::max(part.max_norm, checked_norm(values.data(), dim, metric, what, first_row + row));
      part.fits_uint8 = part.fits_uint8 && bytes_from(128);
      part.fits_int8 = part.fits_int8 && bytes_from(0);
      if (part.fits_uint8 || part.fits_int8) continue;  // Both 16-bit types hold every byte.
      part.fits_float16 = part.fits_float16 && std::ranges::all_of(values, is_half);
      part.fits_bfloat16 = part.fits_bfloat16 && std::ranges::all_of(values, is_bfloat);
    }
    const MutexLock guard(mutex);
    whole.merge(part);
  });
  return whole;
}

}  // namespace deltaemg
