// Feeds a reader any bytes. The input's last byte picks the call and its options; the rest is the
// file. A reader may only refuse, or give a result that is whole.
#include <cstdlib>
#include <string>

#include "deltaemg/formats.hpp"

namespace {

using namespace deltaemg;

std::string format_name;

void require(bool holds) {
  if (!holds) std::abort();
}

ReadOptions options_from(unsigned choice) {
  ReadOptions options;
  options.codecs.open_hdf5 = nullptr;  // That parser is libhdf5's.
  if (format_name != "any") options.format = format_name;
  // clang-format off
  switch (choice % 16) {
    case 1: options.max_rows = 2; break;
    case 2: options.header = true; break;
    case 3: options.header = false; break;
    case 4: options.skip_lines = 1; break;
    case 5: options.id_column = "1"; break;
    case 6: options.label_column = "name"; break;
    case 7: options.columns = "2-"; break;
    case 8: options.columns = "vector"; break;
    case 9: options.delimiter = "space"; break;
    case 10: options.decimal = ","; break;
    case 11: options.encoding = "cp1252"; break;
    case 12: options.encoding = "utf-8"; break;
    case 13: options.expected_dim = 2; break;
    case 14: options.id_column = "none"; break;
    default: break;
  }
  switch (choice / 64) {
    case 1: options.attributes = "name"; break;
    case 2: options.remembered = {.key = "id", .attributes = {"name:list"}}; break;
    case 3: options.remembered = {.id = "1/3", .attributes = {"day"}, .coordinates = {"x"}}; break;
    default: break;
  }
  // clang-format on
  return options;
}

void check_vectors(VectorFile file) {
  const VectorsView view = file.values.as_vectors();
  require(view.dim >= 1 && view.dim <= kMaxDim);
  require(file.ids.empty() || file.ids.size() == view.rows);
  require(file.labels.empty() || file.labels.size() == view.rows);
  require(file.keys.empty() || file.keys.size() == view.rows);
  for (const Column& column : file.attributes) require(column.size() == view.rows);
  for (const Id id : file.ids) require(id >= 0);
  std::vector<float> row(view.dim);
  if (view.rows > 0) view.copy_row(view.rows - 1, row.data());
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** argv) {
  const std::string program = (*argv)[0];
  format_name = program.substr(program.rfind('_') + 1);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const unsigned choice = data[size - 1];
  std::string_view rest(reinterpret_cast<const char*>(data), size - 1);
  const Source source(
      [&](char* out, std::size_t room) {
        const std::size_t count = rest.copy(out, room);
        rest.remove_prefix(count);
        return count;
      },
      "input");
  try {
    const ReadOptions options = options_from(choice);
    if (choice / 16 % 4 == 1) {
      for (const Id id : read_ids(source, options)) require(id >= 0);
    } else if (choice / 16 % 4 == 2) {
      require(read_truth(source, options).type() == Scalar::int64);
    } else if (choice / 16 % 4 == 3) {
      for (const std::string& label : read_labels(source, {})) require(label.size() <= 3 * size);
    } else {
      check_vectors(read_vectors(source, options));
    }
  } catch (const Error& error) {
    require(printable(error.what()) == error.what());
  }
  return 0;
}
