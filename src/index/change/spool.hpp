// Rows that come in batches, kept in the narrowest type that holds them. A build or a job reads
// each several times and out of order, which a stream does not allow.
#pragma once

#include <string>

#include "vectors/vector_store.hpp"

namespace deltaemg {

class Spool {
 public:
  /// A refusal calls a row `what`.
  Spool(std::size_t dim, Metric metric, Spill spill, std::string what = "vector");

  [[nodiscard]] RowSource rows() const { return store_.source(size_); }
  [[nodiscard]] const Space& space() const { return space_; }
  [[nodiscard]] const Survey& surveyed() const { return survey_; }

  void append(const VectorsView& batch, const Job& job);

 private:
  Space space_;
  Spill spill_;
  std::string what_;
  VectorStore store_;
  Survey survey_;
  std::size_t size_ = 0;
};

}  // namespace deltaemg
