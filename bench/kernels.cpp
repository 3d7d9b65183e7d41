// The kernels on data in the cache (DELTAEMG_ISA picks the set), and the limit that memory sets.
#include "kernels/kernels.hpp"

#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/random.hpp"
#include "codes/rabitq.hpp"
#include "storage/chunked_array.hpp"
#include "vectors/node.hpp"

namespace deltaemg {
namespace {

std::vector<float> random_floats(std::size_t count) {
  Random random(0, Stream::sample);
  std::vector<float> values(count);
  for (float& value : values) value = static_cast<float>(random.next() % 1000) - 500;
  return values;
}

std::size_t size_of(const benchmark::State& state) {
  return static_cast<std::size_t>(state.range());
}

void rotate_and_make_table(benchmark::State& state) {
  const Quantizer quantizer(size_of(state), size_of(state), 0);
  const std::vector<float> point = random_floats(size_of(state));
  QueryTable query;
  while (state.KeepRunning()) quantizer.prepare(point.data(), query);
}

void estimate_batch(benchmark::State& state) {
  const Quantizer quantizer(size_of(state), size_of(state), 0);
  QueryTable query;
  quantizer.prepare(random_floats(size_of(state)).data(), query);
  const Buffer<std::byte> batch(quantizer.batch_bytes());
  std::array<float, kBatch> out{};
  while (state.KeepRunning())
    kernels().estimate(query.table, batch.data(), 1, 2, out.data(), batch.data());
}

void measure_16_sq8_codes(benchmark::State& state) {
  const std::size_t stride = size_of(state) + kCacheLine;
  const ChunkedArray blocks(stride, 16);
  const Buffer<std::int16_t> codes(size_of(state));
  const Sq8Query query{codes.data(), size_of(state), 1, 1, 0, 8, false};
  const std::vector<Node> nodes = first_nodes(16);
  std::array<float, 16> out{};
  while (state.KeepRunning()) {
    kernels().sq8_distances(query, blocks.table(), nodes.data(), nodes.size(), out.data());
  }
}

void measure_32_by_32_sq6_codes(benchmark::State& state) {
  const std::size_t dim = size_of(state);
  const Buffer<std::int8_t> codes(kBatch * dim);
  const Buffer<std::byte> panel(kPanelHeader + kBatch * dim);
  std::array<CodeRow, kBatch> rows{};
  for (std::size_t i = 0; i < kBatch; ++i) rows[i].codes = codes.data() + i * dim;
  std::array<float, kBatch * kBatch> out{};
  while (state.KeepRunning())
    kernels().sq6_distances(rows.data(), rows.size(), panel.data(), 1, dim, out.data());
}

void exact_distance(benchmark::State& state) {
  const std::size_t dim = size_of(state);
  const std::vector<float> both = random_floats(2 * dim);
  while (state.KeepRunning()) kernels().squared_distance(both.data(), 1, &both[dim], 1, dim);
}

void find_nearest(benchmark::State& state) {
  std::vector<float> squares = random_floats(size_of(state));
  const std::vector<Node> nodes = first_nodes(squares.size());
  while (state.KeepRunning())
    kernels().drop_and_find_nearest(squares.data(), nodes.data(), squares.size(), 0);
}

/// Reads random blocks of that size from half a gibibyte, with the next four on their way.
void read_random_block(benchmark::State& state) {
  Buffer<std::byte> memory(std::size_t{1} << 29);
  std::ranges::fill(memory.span(), std::byte{1});
  const std::size_t size = size_of(state);
  const std::size_t count = memory.size() / size;
  Random random(0, Stream::sample);
  std::array<const std::byte*, 4> pending{};
  pending.fill(memory.data());
  std::byte seen{};
  for (std::size_t turn = 0; state.KeepRunning(); ++turn) {
    const std::byte* next = &memory[((random.next() >> 32) * count >> 32) * size];
    const std::byte* arrived = std::exchange(pending[turn % pending.size()], next);
    for (std::size_t at = 0; at < size; at += kCacheLine) {
      prefetch(next + at, 1);
      seen ^= arrived[at];
    }
  }
  benchmark::DoNotOptimize(seen);
  state.SetBytesProcessed(state.iterations() * state.range());
}

void dimensions(benchmark::internal::Benchmark* cases) { cases->Arg(128)->Arg(384)->Arg(800); }

BENCHMARK(rotate_and_make_table)->Apply(dimensions);
BENCHMARK(estimate_batch)->Apply(dimensions);
BENCHMARK(measure_16_sq8_codes)->Apply(dimensions);
BENCHMARK(measure_32_by_32_sq6_codes)->Apply(dimensions);
BENCHMARK(exact_distance)->Apply(dimensions);
BENCHMARK(find_nearest)->Arg(128)->Arg(1024);
// The quantized kind's blocks for 128 bytes, 384 floats and 784 bytes.
BENCHMARK(read_random_block)->Arg(896)->Arg(2240)->Arg(4288);

}  // namespace
}  // namespace deltaemg
