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
    queries = file.sample(load_index(call, true));
  } else {
    refuse_reading_flags(call, "");
  }
  CalibrationInfo fitted;
  update_index(call, [&](Index& index) {
    queries ? index.calibrate(queries->values.as_vectors(), run) : index.calibrate(run);
    fitted = index.info().calibration;
  });
  call.console.tell({"Calibrated on a sample of ", grouped(fitted.queries)});
  if (fitted.max_recall_at_10 < kDefaultRecall) {
    call.console.tell({"That sample does not support the default recall, so a scan will serve it"});
  }
}

}  // namespace

Command calibrate_command() {
  return {"calibrate",
          "INDEX [QUERIES]",
          "Fit --recall and --max-error to a sample of your queries",
          "Those queries are saved in the index file, for all who can read it. Without queries, it "
          "drops them and uses stored vectors, as build does.",
          {"base.demg last-week.npy"},
          {{"Options", {threads_flag(), memory_flag()}}, reading_flags()},
          run_calibrate};
}

}  // namespace deltaemg::cli
