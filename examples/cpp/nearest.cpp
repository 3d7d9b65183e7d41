// Builds an index, searches it with and without a filter, changes it, and saves it.
#include <deltaemg/index.hpp>
#include <exception>
#include <iostream>
#include <random>
#include <string_view>
#include <vector>

namespace {

constexpr std::size_t kRows = 300;
constexpr std::size_t kDim = 16;

void print(std::string_view title, const deltaemg::Result& result) {
  std::cout << title << ':';
  for (std::size_t rank = 0; rank < result.k; ++rank) {
    std::cout << ' ' << result.ids[rank] << " (" << result.distances[rank] << ')';
  }
  std::cout << '\n';
}

void run() {
  std::mt19937 random(0);
  std::normal_distribution<float> gaussian;
  std::vector<float> values(kRows * kDim);
  for (float& value : values) value = gaussian(random);
  const deltaemg::VectorsView vectors(values.data(), kRows, kDim);
  const deltaemg::VectorsView query = vectors.slice(42, 1);

  auto index = deltaemg::Index::build(vectors, {.metric = deltaemg::Metric::l2});
  print("nearest to row 42", index.search(query, {.k = 3, .recall = 0.99}));

  const std::vector<deltaemg::Id> allowed{1, 2, 3, 4, 5};
  const deltaemg::Filter filter = index.filter(allowed);
  print("among rows 1 to 5", index.search(query, {.k = 3, .allow = &filter}));

  const std::vector<deltaemg::Id> ids{1'000'000};
  index.add(query, {.ids = ids});
  index.remove(std::vector<deltaemg::Id>{42});
  index.save("nearest.demg");

  const auto loaded = deltaemg::Index::load("nearest.demg", {.mmap = true});
  print("under its new id", loaded.search(query, {.k = 3, .exact = true}));
}

}  // namespace

int main() {
  try {
    run();
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
