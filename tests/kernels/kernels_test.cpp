// Each kernel of each set that runs here, natively or emulated, against its definition.
#include "kernels/kernels.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <numeric>
#include <random>

#include "base/memory.hpp"
#include "kernels/emulated/sets.hpp"
#include "support/oracle.hpp"

namespace deltaemg::test {
namespace {

constexpr std::size_t kPaddedDims[] = {32, 64, 96, 128, 416, 800, 2048};

struct KernelSet {
  const char* name;
  const Kernels* kernels;
  const Kernels* base;  ///< The set that it extends, or else itself.
};

/// Best first.
std::vector<KernelSet> usable_sets() {
  std::vector<KernelSet> sets;
  for (const char* name :
       {"avx512_vnni", "avx512", "avx2_vnni", "avx2", "neon_dot", "neon", "scalar"}) {
    if (const Kernels* set = find_kernels(name))
      sets.push_back({name, set, find_kernels(set->name)});
  }
#if defined(__x86_64__)
  static const Kernels avx512_vnni = emulated_avx512_vnni_kernels();
  static const Kernels avx2_vnni = emulated_avx2_vnni_kernels();
  sets.push_back({"SLOW_emulated_avx512_vnni", &avx512_vnni, &kEmulatedAvx512Kernels});
  sets.push_back({"SLOW_emulated_avx512", &kEmulatedAvx512Kernels, &kEmulatedAvx512Kernels});
  sets.push_back({"SLOW_emulated_avx2_vnni", &avx2_vnni, &kEmulatedAvx2Kernels});
#endif
  return sets;
}

// CI names the set that it expects, so that one which goes undetected is not silently left out.
TEST(KernelChoice, IsTheBestOrTheForcedSet) {
  const char* expected = std::getenv("DELTAEMG_EXPECTED_ISA");
  if (expected == nullptr) expected = std::getenv("DELTAEMG_ISA");
  if (expected == nullptr || *expected == '\0') expected = usable_sets().front().name;
  EXPECT_EQ(&kernels(), find_kernels(expected)) << expected;
  const std::string_view name = expected;
  EXPECT_EQ(kernels().name, name.substr(0, name.find('_')));
}

class Kernel : public testing::TestWithParam<KernelSet> {
 protected:
  std::vector<float> floats(std::size_t count) { return gaussian(1, count, random_()).values; }

  template <class T>
  std::vector<T> integers(std::size_t count, int low, int high) {
    std::vector<T> values(count);
    for (T& value : values)
      value = static_cast<T>(std::uniform_int_distribution(low, high)(random_));
    return values;
  }

  /// Of SQ6 or SQ16 codes, by their type. The columns must fill whole panels.
  template <class Code>
  void check_panel_distances(std::size_t dim, const std::vector<Code>& row_codes,
                             const std::vector<Code>& column_codes) {
    constexpr bool kIsSq6 = sizeof(Code) == 1;
    const std::size_t bytes = dim * sizeof(Code);
    const std::size_t columns = column_codes.size() / dim;
    const std::size_t panel_bytes = kPanelHeader + bytes * kBatch;
    const auto steps = floats(columns);
    const auto norms = floats(columns);
    std::vector<std::byte> panels(columns / kBatch * panel_bytes);
    for (std::size_t column = 0; column < columns; ++column) {
      std::byte* slot = &panels[column / kBatch * panel_bytes + column % kBatch * 4];
      std::memcpy(slot, &steps[column], 4);
      std::memcpy(slot + 4 * kBatch, &norms[column], 4);
      const auto* codes = reinterpret_cast<const std::int8_t*>(&column_codes[column * dim]);
      for (std::size_t i = 0; i < bytes; ++i)
        slot[kPanelHeader + i / 4 * 4 * kBatch + i % 4] =
            std::byte(codes[i] + (kIsSq6 ? kPanelOffset : 0));
    }
    std::vector<CodeRow> rows;
    for (std::size_t at = 0; at < row_codes.size(); at += dim) {
      const Code* codes = &row_codes[at];
      const auto sum = static_cast<float>(kIsSq6 ? std::accumulate(codes, codes + dim, 0) : 0);
      rows.push_back(
          {reinterpret_cast<const std::int8_t*>(codes), {floats(1)[0], 0, floats(1)[0], sum}});
    }

    const auto distances = [&](const Kernels& set) {
      std::vector<float> out((rows.size() + 1) * columns, 7);
      (kIsSq6 ? set.sq6_distances : set.sq16_distances)(rows.data(), rows.size(), panels.data(),
                                                        columns / kBatch, bytes, out.data());
      return out;
    };
    const auto out = distances(set_);
    for (std::size_t at = 0; at < rows.size() * columns; ++at) {
      const CodeScale& scale = rows[at / columns].scale;
      const Code* codes = &row_codes[at / columns * dim];
      const std::size_t column = at % columns;
      const double product = std::inner_product(codes, codes + dim, &column_codes[column * dim], 0);
      const double both = double{scale.squared_norm} + norms[column];
      const double twice = 2 * product * scale.step * steps[column];
      ASSERT_NEAR(out[at], both - twice, 3e-7 * (std::abs(both) + std::abs(twice)))
          << dim << " " << rows.size() << " " << at;
    }
    EXPECT_EQ(std::count(&out[rows.size() * columns], out.data() + out.size(), 7), columns);
    if (&base_ != &set_) {
      EXPECT_EQ(out, distances(base_));
    }
  }

  const Kernels& set_ = *GetParam().kernels;
  const Kernels& base_ = *GetParam().base;
  std::mt19937 random_{1};
};

INSTANTIATE_TEST_SUITE_P(Sets, Kernel, testing::ValuesIn(usable_sets()),
                         [](const auto& instance) { return instance.param.name; });

TEST_P(Kernel, SumsInDoublePrecision) {
  for (const std::size_t dim : {1, 2, 3, 17, 100, 769}) {
    const auto a = floats(dim);
    const auto b = floats(dim);
    EXPECT_NEAR(set_.dot(a.data(), b.data(), dim), -distance(a, b, Metric::ip), 1e-11);
    EXPECT_NEAR(std::sqrt(set_.squared_distance(a.data(), 2, b.data(), 2, dim)),
                2 * distance(a, b, Metric::l2), 1e-11);
    EXPECT_EQ(set_.squared_distance(a.data(), 0.3, a.data(), 0.3, dim), 0);
    EXPECT_NEAR(std::sqrt(set_.compare(a.data(), b.data(), dim, true, b.data()).sum),
                distance(a, b, Metric::l2), 1e-11);
    EXPECT_NEAR(set_.rough_dot(a.data(), b.data(), dim, b.data()), -distance(a, b, Metric::ip),
                1e-4);
    const Comparison sums = set_.compare(a.data(), b.data(), dim, false, b.data());
    EXPECT_NEAR(sums.sum, -distance(a, b, Metric::ip), 1e-11);
    EXPECT_NEAR(sums.squared_b, -distance(b, b, Metric::ip), 1e-11);
    std::vector<float> out(dim);
    set_.embed(a.data(), 0.3, b.data(), 8, dim, out.data());
    EXPECT_FLOAT_EQ(out.back(), static_cast<float>((a.back() * 0.3 - b.back()) * 8));
  }
}

TEST_P(Kernel, WidensEveryHalf) {
  std::vector<std::uint16_t> halves(0x7c00);
  for (std::size_t i = 0; i < halves.size(); ++i)
    halves[i] = static_cast<std::uint16_t>(i | 0x8000);
  std::vector<float> out(halves.size());
  set_.widen_halves(halves.data(), halves.size(), out.data());
  for (int i = 0; i < 0x7c00; ++i) {
    const double size = i < 1024 ? std::ldexp(i, -24) : std::ldexp(1024 + i % 1024, i / 1024 - 25);
    ASSERT_EQ(out[i], -size) << i;
  }
}

TEST_P(Kernel, NarrowsOnlyWholeBytes) {
  const auto bytes = integers<std::int8_t>(77, -128, 127);
  std::vector<float> values(bytes.size());
  std::vector<std::int16_t> codes(bytes.size());
  set_.widen_bytes(bytes.data(), 128, bytes.size(), values.data());
  int squares = 0;
  for (const int byte : bytes) squares += byte * byte;
  EXPECT_EQ(set_.narrow_exactly(values.data(), 128, values.size(), codes.data()), squares);
  EXPECT_TRUE(std::ranges::equal(codes, bytes));
  for (const float misfit : {256.0F, -1.0F, 0.5F, 1e-30F, 1e30F, 0x1p24F, NAN}) {
    for (const std::size_t at : {40, 76}) {
      std::vector<float> spoilt = values;
      spoilt[at] = misfit;
      EXPECT_EQ(set_.narrow_exactly(spoilt.data(), 128, spoilt.size(), codes.data()), -1) << misfit;
    }
  }
}

TEST_P(Kernel, RoundsToTheNearestStep) {
  for (const std::size_t dim : kPaddedDims) {
    const auto values = floats(dim);
    const float largest =
        std::abs(std::ranges::max(values, {}, [](float v) { return std::abs(v); }));
    ASSERT_EQ(set_.max_abs(values.data(), dim), largest);
    std::vector<std::int16_t> codes(dim);
    const float inverse = 32'000 / largest;
    const Rounding rounding = set_.round(values.data(), inverse, dim, codes.data());
    double squares = 0;
    double errors = 0;
    for (std::size_t i = 0; i < dim; ++i) {
      ASSERT_EQ(codes[i], std::nearbyint(values[i] * inverse));
      squares += std::pow(codes[i], 2);
      errors += std::pow(values[i] * inverse - static_cast<float>(codes[i]), 2);
    }
    EXPECT_EQ(rounding.squared_codes, squares);
    EXPECT_NEAR(rounding.squared_error, errors, 0.01 * errors);
  }
}

TEST_P(Kernel, MeasuresSq8Codes) {
  for (const std::size_t dim : kPaddedDims) {
    const std::size_t stride = dim + 64;
    auto blocks = integers<std::int8_t>(20 * stride, -128, 127);
    for (std::size_t node = 0; node < 20; ++node) {
      Sq8Scale scale{0.5F, node == 7 ? 1e9F : 0.1F, 0};
      for (const int code : std::span(blocks).subspan(node * stride, dim))
        scale.squared_codes += code * code;
      std::memcpy(&blocks[node * stride + dim], &scale, sizeof scale);
    }
    // One code, and one left over from the fours, each take a path of their own.
    const auto nodes = integers<std::uint32_t>(dim == 96 ? 1 : dim == 416 ? 5 : 39, 0, 19);
    std::vector<std::int16_t> codes(dim);
    const std::int32_t squares = set_.widen_sq8(&blocks[3 * stride], dim, codes.data());
    for (const bool lossless : {true, false}) {
      const Sq8Query query{codes.data(), dim, 2, 4.0 * squares, 0, 8, lossless};
      std::vector<float> out(nodes.size());
      const auto* first = reinterpret_cast<const std::byte*>(blocks.data());
      const std::byte* chunks[] = {first, first + 8 * stride, first + 16 * stride};
      const Sq8Errors errors =
          set_.sq8_distances(query, {chunks, 3, 7, stride}, nodes.data(), nodes.size(), out.data());
      const bool is_coarse = !lossless && std::ranges::count(nodes, 7) > 0;
      EXPECT_EQ(errors.any_coarse, is_coarse);
      EXPECT_EQ(errors.largest, lossless ? 0 : is_coarse ? 1e9F : 0.1F);
      for (std::size_t i = 0; i < nodes.size(); ++i) {
        double expected = 0;
        for (std::size_t j = 0; j < dim; ++j) {
          expected += std::pow(
              2.0 * blocks[3 * stride + j] - (lossless ? 1 : 0.5) * blocks[nodes[i] * stride + j],
              2);
        }
        ASSERT_EQ(out[i], !lossless && nodes[i] == 7 ? -1 : static_cast<float>(expected));
      }
    }
  }
}

TEST_P(Kernel, EncodesSq6WithinItsError) {
  const auto check = [&](const std::vector<float>& point, const std::vector<float>& origin) {
    const std::size_t dim = point.size();
    std::vector<std::int8_t> codes(dim + 64, 99);
    const CodeScale scale = set_.encode_sq6(point.data(), origin.data(), dim, codes.data());
    EXPECT_EQ(std::count(&codes[dim], codes.data() + codes.size(), 99), 64);
    double squares = 0;
    double errors = 0;
    double worst = 0;
    int sum = 0;
    int largest = 0;
    for (std::size_t i = 0; i < dim; ++i) {
      const double value = double{point[i]} - origin[i];
      const double error = value - double{scale.step} * codes[i];
      squares += value * value;
      errors += error * error;
      worst = std::max(worst, std::abs(error));
      sum += codes[i];
      largest = std::max(largest, std::abs(codes[i]));
    }
    EXPECT_LE(largest, 31);
    EXPECT_TRUE(largest == 31 || squares < 1e-30) << largest;
    EXPECT_LE(worst, 0.5001 * scale.step);
    EXPECT_EQ(scale.sum, sum);
    EXPECT_NEAR(scale.squared_norm, squares, 1e-5 * squares + 1e-37);
    EXPECT_GE(scale.error, std::sqrt(errors));
    EXPECT_LE(scale.error, 1.01 * std::sqrt(errors) + 1e-29);
  };
  for (const std::size_t dim : kPaddedDims) {
    SCOPED_TRACE(dim);
    const std::vector<float> zeros(dim);
    const auto point = floats(dim);
    check(point, floats(dim));
    check(point, point);
    check(std::vector<float>(dim, 3), zeros);
    check(zeros, std::vector<float>(dim, 3));
    auto lone = zeros;
    lone.back() = -5;
    check(lone, zeros);
    // At the small end the squares underflow, and then the values themselves.
    for (const float size : {1e15F, 1e-19F, 1e-30F, 1e-43F}) {
      SCOPED_TRACE(size);
      auto scaled = point;
      for (float& value : scaled) value *= size;
      check(scaled, zeros);
    }
  }
}

TEST_P(Kernel, MeasuresSq6Codes) {
  const auto codes = [&](std::size_t count) { return integers<std::int8_t>(count, -31, 31); };
  for (const std::size_t dim : kPaddedDims)
    check_panel_distances(dim, codes(5 * dim), codes(kBatch * dim));
  for (std::size_t rows = 1; rows <= 9; ++rows)
    check_panel_distances(96, codes(rows * 96), codes(2 * kBatch * 96));
}

TEST_P(Kernel, MeasuresExtremeSq6Codes) {
  constexpr std::int8_t kExtremes[] = {31, -31, 0};
  for (const std::size_t dim : {32, 96, 1056}) {
    const auto codes = [&](std::size_t count) {
      std::vector<std::int8_t> all;
      for (std::size_t i = 0; i < count; ++i) all.insert(all.end(), dim, kExtremes[i % 3]);
      return all;
    };
    check_panel_distances(dim, codes(7), codes(kBatch));
  }
}

TEST_P(Kernel, MeasuresSq16Codes) {
  for (const std::size_t dim : {32, 96}) {
    const auto most = static_cast<int>(32'000 / std::sqrt(dim));
    const auto codes = [&](std::size_t count) {
      auto all = integers<std::int16_t>(count * dim, -most, most);
      std::fill_n(all.begin(), dim, -most);  // These two give the largest sum.
      return all;
    };
    check_panel_distances(dim, codes(dim == 32 ? 7 : 5), codes(2 * kBatch));
  }
}

TEST_P(Kernel, MultipliesPackedCodes) {
  for (const std::size_t dim : {32, 96, 416, 1024}) {
    for (std::size_t bits = 1; bits <= 8; ++bits) {
      // Where the values are extreme, a sum in 16 bits would overflow.
      const bool is_extreme = bits % 4 == 0;
      const auto query = integers<int>(dim, -127, is_extreme ? -127 : 127);
      const auto levels = integers<int>(dim, is_extreme ? (1 << bits) - 1 : 0, (1 << bits) - 1);
      std::vector<std::byte> code;
      std::vector<std::int8_t> runs;
      for (std::size_t left = bits, width = 0; left > 0;) {
        left -= width = std::min<std::size_t>(std::bit_floor(left), 4);
        const std::size_t bytes = dim * width / 8;
        code.resize(code.size() + bytes);
        for (std::size_t i = 0; i < dim; ++i) {
          const int part = levels[i] >> left & ((1 << width) - 1);
          code[code.size() - bytes + i % bytes] |= std::byte(part << (i / bytes * width));
          runs.push_back(static_cast<std::int8_t>(query[i]));
          if ((i + 1) % bytes == 0) runs.resize(round_up(runs.size(), kPackedRun));
        }
      }
      code.resize(code.size() + kPackedRun, std::byte{0xff});
      const std::byte* start = code.data();
      std::int32_t product = 0;
      set_.packed_products(runs.data(), dim, bits, &start, 1, &product);
      EXPECT_EQ(product, std::inner_product(query.begin(), query.end(), levels.begin(), 0))
          << dim << " " << bits;
    }
  }
}

TEST_P(Kernel, RotatesAsScalarDoes) {
  for (const std::size_t dim : {64, 96, 128, 256, 416, 800, 4096}) {
    const auto factors = floats(3 * dim);
    auto reference = floats(dim);
    std::vector<float> mine(dim);
    const float squared_norm =
        set_.rotate(reference.data(), dim, std::bit_floor(dim), factors.data(), 3, mine.data());
    EXPECT_NEAR(squared_norm, -distance(reference, reference, Metric::ip), 1e-5 * squared_norm);
    kScalarKernels.rotate(reference.data(), dim, std::bit_floor(dim), factors.data(), 3,
                          reference.data());
    EXPECT_LT(distance(mine, reference, Metric::cosine), 1e-11) << dim;
  }
  const auto input = floats(256);
  auto output = input;
  set_.rotate(input.data(), 256, 256, std::vector<float>(256, 1).data(), 1, output.data());
  for (unsigned row = 0; row < 256; ++row) {
    double expected = 0;
    for (unsigned i = 0; i < 256; ++i)
      expected += std::popcount(row & i) % 2 ? -input[i] : input[i];
    ASSERT_NEAR(output[row], expected, 1e-4);
  }
}

TEST_P(Kernel, ScansCodes) {
  for (const std::size_t bits : kPaddedDims) {
    const std::size_t dim = bits + 32;
    const auto from = floats(dim);
    // The same sign everywhere drives the sums to their largest.
    const auto query = bits == 2048 ? std::vector<float>(dim, 1) : floats(dim);
    auto batch = integers<std::uint8_t>(kBatch * (4 + bits / 8), 0, 255);
    auto reference = batch;
    std::vector<double> products;
    for (std::size_t slot = 0; slot < kBatch; ++slot) {
      const auto to = slot == 5 ? std::vector<float>(dim, 50) : floats(dim);
      const EdgeSums sums =
          set_.encode(from.data(), to.data(), dim, bits, slot, &batch[4 * kBatch]);
      kScalarKernels.encode(from.data(), to.data(), dim, bits, slot, &reference[4 * kBatch]);
      double along = 0;
      double origin = 0;
      products.push_back(0);
      for (std::size_t i = 0; i < bits; ++i) {
        const double sign = to[i] > from[i] ? 1 : -1;
        along += sign * (to[i] - from[i]);
        origin += sign * from[i];
        products.back() += sign * query[i];
      }
      EXPECT_NEAR(std::sqrt(sums.squared_length), distance(from, to, Metric::l2), 0.01);
      EXPECT_NEAR(sums.along, along, 1e-5 * along);
      EXPECT_NEAR(sums.from, origin, 0.01);
    }
    ASSERT_EQ(batch, reference);

    const std::uint32_t factors =
        std::bit_cast<std::uint32_t>(0.5F) | std::bit_cast<std::uint32_t>(6.0F) >> 16;
    for (std::size_t slot = 0; slot < kBatch; ++slot) std::memcpy(&batch[4 * slot], &factors, 4);
    std::vector<std::uint8_t> entries(4 * bits);
    const LookupTable table = set_.make_table(query.data(), bits, entries.data());
    EXPECT_LE(std::ranges::max(entries), 127);
    const auto* codes = reinterpret_cast<const std::byte*>(batch.data());
    float out[kBatch];
    float scalar_out[kBatch];
    const std::uint32_t below = set_.estimate(table, codes, 10, 13, out, codes);
    kScalarKernels.estimate(table, codes, 10, 13, scalar_out, codes);
    float base_out[kBatch];
    EXPECT_EQ(below, base_.estimate(table, codes, 10, 13, base_out, codes));
    EXPECT_EQ(std::memcmp(out, base_out, sizeof out), 0);
    const double rounding = table.step * (bits == 2048 ? bits / 8.0 : std::sqrt(bits));
    for (std::size_t slot = 0; slot < kBatch; ++slot) {
      EXPECT_NEAR(out[slot], 10 + 0.5 * (6 - 2 * products[slot]), rounding) << bits << " " << slot;
      EXPECT_NEAR(out[slot], scalar_out[slot], 1e-3);
      EXPECT_EQ((below >> slot & 1) != 0, out[slot] < 13);
    }
  }
}

TEST_P(Kernel, FindsTheFirstNearest) {
  constexpr float kGone = std::numeric_limits<float>::infinity();
  for (std::size_t count = 1; count < 100; ++count) {
    auto squares = integers<float>(count, -3, 9);
    squares.resize(count + 16, kGone);
    const auto nodes = integers<std::uint32_t>(count + 16, 0, 3);
    auto expected = squares;
    for (std::size_t i = 0; i < count; ++i) expected[i] = nodes[i] == 2 ? kGone : squares[i];
    EXPECT_EQ(set_.drop_and_find_nearest(squares.data(), nodes.data(), count, 2),
              static_cast<std::size_t>(std::ranges::min_element(expected) - expected.begin()));
    EXPECT_EQ(squares, expected);
  }
}

TEST_P(Kernel, SelectsKeysInARange) {
  auto squares = integers<float>(96, -3, 9);
  squares[40] = std::numeric_limits<float>::quiet_NaN();
  std::ranges::replace(squares, 5.0F, 6.0F);
  std::vector<std::uint32_t> expected;
  for (std::uint32_t i = 0; i < squares.size(); ++i) {
    if (squares[i] >= 2 && squares[i] < 5) expected.push_back(i);
  }
  std::vector<std::uint32_t> positions(squares.size());
  const Selected found =
      set_.select_between(squares.data(), squares.size(), 2, 5, positions.data());
  positions.resize(found.count);
  EXPECT_EQ(positions, expected);
  EXPECT_EQ(found.next, 6);
  EXPECT_TRUE(std::isinf(set_.select_between(squares.data(), 96, 10, 11, nullptr).next));
}

TEST_P(Kernel, FindsACut) {
  for (const std::size_t count : {1, 7, 64, 333}) {
    for (const bool has_ties : {false, true}) {
      auto squares = has_ties ? integers<float>(count, -3, 9) : floats(count);
      squares.insert(squares.begin(), {std::numeric_limits<float>::infinity(), 1e30F});
      auto sorted = squares;
      std::ranges::sort(sorted);
      for (const std::size_t fewest : {1, 5, 60, 400}) {
        const float cut = set_.find_cut(squares.data(), squares.size(), fewest, fewest + 3);
        const auto up_to = [&](float limit) {
          return static_cast<std::size_t>(std::ranges::upper_bound(sorted, limit) - sorted.begin());
        };
        const std::size_t least = up_to(sorted[std::min(fewest, count + 1) - 1]);
        EXPECT_GE(up_to(cut), least);
        EXPECT_LE(up_to(cut), std::max(least, std::min(fewest + 3, count + 1)));
      }
    }
  }
}

TEST_P(Kernel, CountsSmallerKeys) {
  auto squares = integers<float>(70, -3, 20);
  squares.resize(96, std::numeric_limits<float>::infinity());
  std::vector<std::int32_t> counts(squares.size());
  set_.count_smaller(squares.data(), 70, counts.data());
  for (std::size_t i = 0; i < 70; ++i)
    EXPECT_EQ(counts[i],
              std::ranges::count_if(squares, [&](float square) { return square < squares[i]; }));
}

TEST_P(Kernel, MultipliesMatrices) {
  const auto a = floats(19 * 37);
  const auto b = floats(37 * 64);
  std::vector<float> out(19 * 64);
  set_.multiply(a.data(), b.data(), 19, 37, 64, out.data());
  for (std::size_t at = 0; at < out.size(); ++at) {
    double expected = 0;
    for (std::size_t i = 0; i < 37; ++i) expected += a[at / 64 * 37 + i] * b[i * 64 + at % 64];
    ASSERT_NEAR(out[at], expected, 1e-4);
  }
}

TEST_P(Kernel, TestsTiles) {
  constexpr std::size_t kDim = 64;
  constexpr std::size_t kBytes = kTileRows * (4 + kDim);
  auto tiles = integers<std::int8_t>(3 * kBytes, -127, 127);
  const auto weights = integers<float>(kTileRows, -9000, 9000);
  const auto query = integers<std::int16_t>(kDim, -100, 100);
  for (std::size_t tile = 0; tile < 3; ++tile)
    std::memcpy(&tiles[tile * kBytes], weights.data(), 64);
  std::uint16_t masks[3];
  set_.test_tiles(reinterpret_cast<std::byte*>(tiles.data()), 3, kDim, query.data(), -2, 500,
                  masks);
  for (std::size_t row = 0; row < 3 * kTileRows; ++row) {
    const std::int8_t* codes = &tiles[row / 16 * kBytes + 64 + row % 16 * 2];
    double value = weights[row % 16];
    for (std::size_t i = 0; i < kDim; ++i) {
      const std::size_t at = i / 2 * 32 + i % 2;
      value -= 2.0 * query[i] * codes[at];
    }
    EXPECT_EQ((masks[row / 16] >> row % 16 & 1) != 0, value <= 500);
  }
}

TEST_P(Kernel, ChecksumsAsTheStandardSays) {
  EXPECT_EQ(set_.crc32c(0, "123456789", 9), 0xe3069283U);
  const auto bytes = integers<std::uint8_t>(2001, 0, 255);
  EXPECT_EQ(set_.crc32c(set_.crc32c(0, bytes.data(), 13), &bytes[13], 1988),
            kScalarKernels.crc32c(0, bytes.data(), bytes.size()));
}

}  // namespace
}  // namespace deltaemg::test
