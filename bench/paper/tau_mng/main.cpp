// Builds an ordinary index file whose edges follow τ-MNG's rule.
#include <exception>
#include <iostream>
#include <string>

#include "build/occlusion.hpp"
#include "deltaemg/formats.hpp"
#include "deltaemg/index.hpp"
#include "vectors/space.hpp"

int main(int count, char** arguments) try {
  using namespace deltaemg;
  if (count != 6) throw InvalidArgument("usage: tau_mng VECTORS INDEX METRIC TAU THREADS");
  VectorFile file = read_vectors(arguments[1]);
  const VectorsView vectors = file.values.as_vectors();
  const Metric metric = parse_metric(arguments[3]);
  const RowSource rows = RowSource::of(vectors);
  const Space space = Space::fit(metric, survey(rows, metric, "vector", Job(1)), rows);
  tau = static_cast<float>(std::stod(arguments[4]) * space.scale);
  const BuildOptions options{
      .metric = metric, .kind = Kind::graph, .delta = 0, .threads = std::stoll(arguments[5])};
  Index::build(vectors, options).save(arguments[2]);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
