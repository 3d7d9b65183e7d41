#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"

namespace deltaemg::cli {
namespace {

void run_calibrate(const Call& call) {
  const RunOptions run = run_options(call);
  std::optional<VectorFile> queries;
  if (call.arguments.operands().size() > 1) {
    const UserFile file = UserFile::operand(call, 1);
    queries = file.queries(load_index(call, true));
  } else {
    refuse_reading_flags(call, "");
  }
  std::size_t sample = 0;
  update_index(call, [&](Index& index) {
    queries ? index.calibrate(queries->values.as_vectors(), run) : index.calibrate(run);
    sample = index.info().calibration.queries;
  });
  call.console.tell({"Calibrated on a sample of ", grouped(sample)});
}

}  // namespace

Command calibrate_command() {
  return {
      "calibrate",
      "INDEX [QUERIES]",
      "Fit --recall and --max-error to a sample of your queries",
      "The index keeps the sample. Without queries, it fits them to stored vectors, as build does.",
      {"base.demg last-week.npy"},
      {{"Options", {threads_flag()}}, reading_flags()},
      run_calibrate};
}

}  // namespace deltaemg::cli
