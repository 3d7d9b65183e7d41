#include "support/oracle.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <random>
#include <set>
#include <sstream>

#include "index/file/reader.hpp"

namespace deltaemg::test {
namespace {

/// The distance on which relative errors are measured.
double length_of(double distance, Metric metric) {
  return metric == Metric::cosine ? std::sqrt(2 * distance) : distance;
}

/// In four sums, since in one each addition would wait for the last.
template <class Term>
double sum_of(std::size_t count, Term term) {
  std::array<double, 4> sums{};
  std::size_t i = 0;
  for (; i + 4 <= count; i += 4) {
    for (std::size_t lane = 0; lane < 4; ++lane) sums[lane] += term(i + lane);
  }
  for (; i < count; ++i) sums[0] += term(i);
  return sums[0] + sums[1] + sums[2] + sums[3];
}

}  // namespace

Matrix Matrix::slice(std::size_t first, std::size_t count) const {
  const auto part = std::span(values).subspan(first * dim, count * dim);
  return {dim, {part.begin(), part.end()}};
}

Matrix Matrix::mapped(double scale, double offset) const {
  Matrix result = *this;
  for (float& value : result.values) value = static_cast<float>(value * scale + offset);
  return result;
}

Matrix Matrix::rounded() const {
  Matrix result = *this;
  for (float& value : result.values) value = std::round(value);
  return result;
}

Matrix gaussian(std::size_t rows, std::size_t dim, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::normal_distribution<float> normal;
  Matrix matrix{dim, std::vector<float>(rows * dim)};
  for (float& value : matrix.values) value = normal(random);
  return matrix;
}

Matrix around(const Matrix& centres, double width, std::size_t rows, std::uint64_t seed) {
  Matrix points = gaussian(rows, centres.dim, seed).mapped(width);
  for (std::size_t i = 0; i < points.values.size(); ++i)
    points.values[i] += centres.values[i % centres.values.size()];
  return points;
}

Matrix low_rank(std::size_t rows, std::size_t dim, std::size_t rank, std::uint64_t seed) {
  const Matrix directions = gaussian(rank, dim, 999);
  const Matrix weights = gaussian(rows, rank, seed + 1000);
  Matrix matrix = gaussian(rows, dim, seed).mapped(0.05);
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t j = 0; j < rank; ++j) {
      const float weight = weights.row(row)[j];
      for (std::size_t i = 0; i < dim; ++i) matrix.row(row)[i] += weight * directions.row(j)[i];
    }
  }
  return matrix;
}

std::vector<Id> id_range(Id first, std::size_t count, Id step) {
  std::vector<Id> ids(count);
  for (std::size_t i = 0; i < count; ++i) ids[i] = first + static_cast<Id>(i) * step;
  return ids;
}

double distance(std::span<const float> a, std::span<const float> b, Metric metric) {
  const auto dot = [](std::span<const float> x, std::span<const float> y) {
    return sum_of(x.size(), [&](std::size_t i) { return double{x[i]} * y[i]; });
  };
  if (metric == Metric::ip) return -dot(a, b);
  const double a_factor = metric == Metric::cosine ? 1 / std::sqrt(dot(a, a)) : 1;
  const double b_factor = metric == Metric::cosine ? 1 / std::sqrt(dot(b, b)) : 1;
  const double sum = sum_of(a.size(), [&](std::size_t i) {
    const double difference = a[i] * a_factor - b[i] * b_factor;
    return difference * difference;
  });
  return metric == Metric::cosine ? sum / 2 : std::sqrt(sum);
}

Model::Model(const Matrix& rows, Metric chosen) : metric(chosen) {
  add(rows, id_range(0, rows.rows()));
}

void Model::add(const Matrix& rows, std::span<const Id> ids) {
  for (std::size_t i = 0; i < ids.size(); ++i) {
    vectors[ids[i]].assign(rows.row(i).begin(), rows.row(i).end());
  }
}

Model Model::keeping(std::span<const Id> ids) const {
  Model kept({1}, metric);
  for (const Id id : ids) {
    if (const auto found = vectors.find(id); found != vectors.end()) kept.vectors.insert(*found);
  }
  return kept;
}

std::vector<std::pair<double, Id>> Model::nearest(std::span<const float> query,
                                                  std::size_t k) const {
  std::vector<std::pair<double, Id>> all;
  all.reserve(vectors.size());
  for (const auto& [id, vector] : vectors) all.emplace_back(distance(query, vector, metric), id);
  k = std::min(k, all.size());
  std::partial_sort(all.begin(), all.begin() + static_cast<std::ptrdiff_t>(k), all.end());
  all.resize(k);
  return all;
}

double Grade::share_within(double error) const {
  const auto count = std::ranges::count_if(errors, [&](double e) { return e <= error + 1e-9; });
  return static_cast<double>(count) / static_cast<double>(errors.size());
}

Grade grade(const Model& model, const Matrix& queries, const Result& result) {
  Grade total;
  for (std::size_t query = 0; query < queries.rows(); ++query) {
    const auto truth = model.nearest(queries.row(query), result.k);
    const Id* ids = &result.ids[query * result.k];
    const float* shown = &result.distances[query * result.k];
    const auto fail = [&](const char* fault) {
      return Grade{0, {kInfinity}, "query " + std::to_string(query) + ": " + fault};
    };
    std::set<Id> seen;
    std::vector<double> found;
    for (std::size_t rank = 0; rank < result.k; ++rank) {
      if (rank >= truth.size()) {
        if (ids[rank] != -1 || shown[rank] != kInfinity) return fail("wrong padding");
        continue;
      }
      if (!model.vectors.contains(ids[rank])) return fail("an id that is not eligible");
      if (!seen.insert(ids[rank]).second) return fail("an id twice");
      found.push_back(distance(queries.row(query), model.vectors.at(ids[rank]), model.metric));
      const double floor = model.metric == Metric::cosine ? 1e-15 : 1e-44;
      if (shown[rank] != static_cast<float>(found.back()) &&
          !(std::abs(shown[rank] - found.back()) <= 2e-7 * std::abs(found.back()) + floor)) {
        return fail("a wrong distance");
      }
      if (rank > 0 && (shown[rank] < shown[rank - 1] ||
                       (shown[rank] == shown[rank - 1] && std::isnormal(shown[rank]) &&
                        ids[rank] < ids[rank - 1]))) {
        return fail("out of order");
      }
    }

    std::ranges::sort(found);
    double hits = 0;
    double worst = 0;
    const double tie = model.metric == Metric::cosine ? 1e-28 : 0;
    for (std::size_t rank = 0; rank < found.size(); ++rank) {
      hits +=
          found[rank] <= truth.back().first + 1e-12 * std::abs(truth.back().first) + tie ? 1 : 0;
      if (found[rank] > truth[rank].first + tie) {
        const double best = length_of(truth[rank].first, model.metric);
        worst = std::max(worst, (length_of(found[rank], model.metric) - best) / std::abs(best));
      }
    }
    total.errors.push_back(worst);
    total.recall += (found.empty() ? 1 : hits / static_cast<double>(found.size())) /
                    static_cast<double>(queries.rows());
  }
  return total;
}

std::string graph_fault(const Index& index) {
  const std::string bytes = index.serialize();
  std::unique_ptr<State> state;
  try {  // Loading checks each node's edges, and the counts.
    const auto read = [&](std::uint64_t offset, void* out, std::size_t size) {
      std::memcpy(out, &bytes[offset], size);
    };
    state = read_state({"it", bytes.size(), read}, Job(1));
  } catch (const FormatError& error) {
    return error.what();
  }
  const Graph& graph = state->contents.graph;
  if (graph.live_count() == 0) return "";
  std::vector<Node> queue{graph.entries().nodes.front()};
  std::vector<bool> reached(graph.size());
  reached[queue.front()] = true;
  for (std::size_t i = 0; i < queue.size(); ++i) {
    for (const Node target : graph.neighbors(queue[i])) {
      if (!reached[target]) queue.push_back(target);
      reached[target] = true;
    }
  }
  for (const Node node : graph.adjacency().live_nodes()) {
    if (!reached[node]) return "node " + std::to_string(node) + " is unreachable";
  }
  return "";
}

Folder::Folder() {
  std::string pattern = std::filesystem::temp_directory_path() / "deltaemg-XXXXXX";
  path = ::mkdtemp(pattern.data());
}

Folder::~Folder() { std::filesystem::remove_all(path); }

std::size_t Folder::file_count() const {
  return std::distance(std::filesystem::directory_iterator(path), {});
}

std::string read_bytes(const std::filesystem::path& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return bytes.str();
}

void drop_from_cache([[maybe_unused]] const std::filesystem::path& path) {
#ifdef POSIX_FADV_DONTNEED
  const int file = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  ::fsync(file);
  ::posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  ::close(file);
#endif
}

void write_bytes(const std::filesystem::path& path, const std::string& bytes) {
  std::filesystem::remove(path);
  std::ofstream(path, std::ios::binary) << bytes;
}

}  // namespace deltaemg::test
