// .safetensors: the length of a JSON header as uint64, the header, then the tensors' values.
#include <array>

#include "formats/archive.hpp"
#include "formats/json_scanner.hpp"
#include "formats/readers.hpp"
#include "formats/scalars.hpp"

namespace deltaemg::formats {
namespace {

struct Tensor {
  std::string dtype;
  std::vector<std::uint64_t> shape;
  std::vector<std::uint64_t> offsets;
};

Tensor parse_tensor(const Input& input, std::string_view name, const JsonParts& entry) {
  Tensor tensor;
  bool sound = true;
  for (std::size_t i = 0; i < entry.keys.size(); ++i) {
    const std::string& key = entry.keys[i];
    if (key == "dtype") tensor.dtype = entry.values[i].substr(1, entry.values[i].size() - 2);
    if (key != "shape" && key != "data_offsets") continue;
    sound &= entry.values[i].starts_with('[');
    for (const std::string_view item : json_parts(entry.values[i]).values) {
      const std::int64_t number = parse_integer(item).value_or(-1);
      sound &= number >= 0;
      (key == "shape" ? tensor.shape : tensor.offsets)
          .push_back(static_cast<std::uint64_t>(number));
    }
  }
  if (!sound || tensor.offsets.size() != 2 || tensor.offsets[0] > tensor.offsets[1]) {
    input.fail({"the header's entry for ", excerpt(name), " is damaged"});
  }
  return tensor;
}

std::optional<Scalar> scalar_of(std::string_view dtype) {
  // In the order of Scalar.
  const std::array kDtypes{"U8",  "I8",  "U16", "I16", "U32", "I32",
                           "U64", "I64", "F16", "F32", "F64", "BF16"};
  for (std::size_t i = 0; i < kDtypes.size(); ++i) {
    if (dtype == kDtypes[i]) return static_cast<Scalar>(i);
  }
  return std::nullopt;
}

}  // namespace

VectorFile read_safetensors(Input& input) {
  const SeekableFile file(input);
  const auto header_size = load<std::uint64_t>(file.read(0, 8).data());
  if (header_size > kMaxLineBytes) input.fail({"the header claims ", header_size, " bytes"});
  const std::string header = file.read(8, header_size);
  JsonParts entries;
  if (std::string_view rest = header; !rest.starts_with('{') || take_json(rest, entries) != nullptr)
    input.fail({"this is not a .safetensors file"});

  std::vector<StoredArray> arrays;
  for (std::size_t i = 0; i < entries.keys.size(); ++i) {
    const std::string& name = entries.keys[i];
    if (name == "__metadata__") continue;
    const Tensor tensor = parse_tensor(input, name, json_parts(entries.values[i]));
    ByteSource bytes =
        file.part(8 + header_size + tensor.offsets[0], tensor.offsets[1] - tensor.offsets[0]);
    arrays.push_back({name,
                      {.descr = tensor.dtype == "BOOL" ? "b1" : "", .shape = tensor.shape},
                      scalar_of(tensor.dtype),
                      [&input, name, bytes = std::move(bytes)] {
                        return std::make_unique<ArrayStream>(input, name, bytes);
                      }});
  }
  return read_arrays(input, std::move(arrays));
}

}  // namespace deltaemg::formats
