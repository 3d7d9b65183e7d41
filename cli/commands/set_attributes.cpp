#include "cli/files.hpp"
#include "cli/options.hpp"
#include "cli/report.hpp"
#include "formats/numbers.hpp"

namespace deltaemg::cli {
namespace {

void run_set_attributes(const Call& call) {
  const RunOptions run = run_options(call);
  if (call.arguments.has("key-column") && call.arguments.has("id-column"))
    throw UsageError({"--key-column and --id-column exclude each other"});
  // Read before the lock is taken, so that a slow pipe holds up no other command.
  const UserFile table = UserFile::operand(call, 1);
  const VectorFile file = table.like(load_index(call, true).roles()).attributes();
  if (file.attributes.empty())
    throw InvalidArgument(table.name() + " has none of the index's attributes; pass --attributes");
  update_index(call, [&](Index& index) { index.set_attributes(file.rows(), run); });
  call.console.tell({"Set ", counted(file.attributes.size(), "attribute"), " of ",
                     counted(file.attributes.front().size(), "row")});
}

}  // namespace

Command set_attributes_command() {
  FlagGroup reading = reading_flags();
  reading.title = "Reading the table (\"-\" is standard input; columns count from 1)";
  std::erase_if(reading.flags, [](const Flag& flag) {
    return formats::is_one_of(flag.name, "dataset label-column columns");
  });
  return {"set-attributes",
          "INDEX TABLE",
          "Change rows' attributes, and leave their vectors alone",
          "TABLE is CSV, JSON Lines, Parquet or Arrow, with an id or a key in each row. It needs "
          "no vectors. Its columns keep the roles that they had in earlier files. Other attributes "
          "stay as they are.",
          {"docs.demg changes.csv", "docs.demg changes.csv --key-column id --attributes year,lang"},
          {{"Options",
            {{"attributes", "COLUMNS",
              "The columns to set, such as year,lang. A type may follow a name, as in zip:string "
              "[those that the index has]"},
             {"key-column", "COLUMN", "The rows' keys, in place of ids"},
             threads_flag(),
             memory_flag()}},
           std::move(reading)},
          run_set_attributes};
}

}  // namespace deltaemg::cli
