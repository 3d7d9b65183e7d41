// The jobs on a whole table.
#include "deltaemg/jobs.hpp"

#include <numeric>

#include "c/options.hpp"
#include "c/result.hpp"
#include "c/status.hpp"

namespace deltaemg::c {
namespace {

JobOptions job_options(const deltaemg_entry* entries) {
  Options options(entries);
  JobOptions job;
  options.read("metric", job.metric);
  options.read_seed(job.seed);
  options.read_memory(job.memory);
  options.read_accuracy(job);
  options.read_run(job);
  options.finish();
  return job;
}

Answer job_answer(RangeResult hits, const JobReport& report) {
  auto answer = std::make_unique<deltaemg_result>();
  answer->set_hits(std::move(hits));
  answer->set("recall", deltaemg_real(report.recall));
  return answer;
}

Answer job_answer(JobResult result) { return job_answer(without_padding(result), result); }

}  // namespace
}  // namespace deltaemg::c

using namespace deltaemg;

deltaemg_status deltaemg_knn_graph(const deltaemg_vectors* vectors, int64_t k,
                                   const deltaemg_entry* options, deltaemg_result** result) {
  return c::returning(result, [&] {
    return c::job_answer(knn_graph(c::view_of(vectors), k, c::job_options(options)));
  });
}

deltaemg_status deltaemg_join(const deltaemg_vectors* left, const deltaemg_vectors* right,
                              int64_t k, const deltaemg_entry* options, deltaemg_result** result) {
  return c::returning(result, [&] {
    return c::job_answer(join(c::view_of(left), c::view_of(right), k, c::job_options(options)));
  });
}

deltaemg_status deltaemg_pairs(const deltaemg_vectors* vectors, double radius,
                               const deltaemg_entry* options, deltaemg_result** result) {
  return c::returning(result, [&] {
    NearPairs found = pairs(c::view_of(vectors), radius, c::job_options(options));
    std::vector<std::size_t> offsets(vectors->rows + 1);
    for (const Id row : found.i) ++offsets[static_cast<std::size_t>(row) + 1];
    std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
    return c::job_answer({std::move(offsets), std::move(found.j), std::move(found.distances), {}},
                         found);
  });
}

deltaemg_status deltaemg_duplicates(const deltaemg_vectors* vectors, double radius,
                                    const deltaemg_entry* options, deltaemg_result** result) {
  return c::returning(result, [&] {
    Duplicates found = duplicates(c::view_of(vectors), radius, c::job_options(options));
    std::vector<std::size_t> offsets(found.kept.size() + 1);
    std::iota(offsets.begin(), offsets.end(), 0);
    return c::job_answer(
        {std::move(offsets), std::move(found.kept), std::move(found.distances), {}}, found);
  });
}
