// NumPy's .npy, versions 1 to 3: a magic string, a Python dictionary, then the values.
#include <algorithm>
#include <array>

#include "formats/binary/dense.hpp"
#include "formats/readers.hpp"

namespace deltaemg::formats {

NpyHeader read_npy_header(Input& input) {
  std::array<char, 8> magic{};
  input.read_all(magic.data(), magic.size(), "its header");
  if (std::string_view(magic.data(), 6) != "\x93NUMPY") input.fail({"this is not a .npy file"});
  const int version = static_cast<unsigned char>(magic[6]);
  if (version < 1 || version > 3) input.fail({".npy version ", version, " is not one of 1 to 3"});
  std::string dictionary = read_header(input, version == 1 ? 2 : 4);
  std::ranges::replace(dictionary, '"', '\'');
  std::erase_if(dictionary, is_space);
  // The dictionary from the value of `key` on.
  const auto entry = [&](std::string_view key) {
    const std::size_t at = dictionary.find(concat({"'", key, "':"}));
    if (at == std::string::npos) input.fail({"the header lacks '", key, "'"});
    return std::string_view(dictionary).substr(at + key.size() + 3);
  };
  NpyHeader header;
  if (const std::string_view descr = entry("descr"); descr.starts_with('\''))
    header.descr = descr.substr(1, descr.find('\'', 1) - 1);
  header.shape = parse_sizes(input, entry("shape").substr(0, entry("shape").find(')') + 1));
  const std::string_view order = entry("fortran_order");
  header.column_major = order.starts_with("True");
  if (!header.column_major && !order.starts_with("False")) {
    input.fail({"the header's fortran_order is damaged"});
  }
  return header;
}

std::string_view NpyHeader::code() const {
  return std::string_view(descr).substr(descr.find_first_of("<>|=") == 0 ? 1 : 0);
}

std::optional<Scalar> NpyHeader::scalar() const {
  // In the order of Scalar. The last is how .safetensors is told; NumPy has no such type.
  const std::size_t at = find_word("u1 i1 u2 i2 u4 i4 u8 i8 f2 f4 f8 bf2", code());
  if (at == std::string_view::npos) return std::nullopt;
  return static_cast<Scalar>(at);
}

VectorFile read_npy(Input& input) {
  const NpyHeader header = read_npy_header(input);
  if (header.descr.empty()) input.fail({"it holds records; save a plain 2-D array"});
  if (header.code().starts_with('O')) {
    input.fail({"it holds Python objects, which are unsafe to load; save numpy.stack(rows)"});
  }
  if (!header.scalar()) {
    input.fail(
        {"its type ", excerpt(header.descr), " is not an integer, float16, float32 or float64",
         header.code() == "V2" ? "; .npy cannot name bfloat16, so save that as .safetensors" : ""});
  }
  std::vector<std::uint64_t> sizes = header.shape;
  if (sizes.empty() || sizes.size() > 2) {
    std::string shape;
    for (const std::uint64_t size : sizes) shape += concat({shape.empty() ? "" : ",", size});
    input.fail(
        {"its shape is ", excerpt("(" + shape + ")"), "; save a 2-D array, with one vector a row"});
  }
  if (sizes.size() == 1)
    sizes.insert(sizes.begin() + (input.purpose() == Purpose::vectors ? 0 : 1), 1);
  return read_dense(
      input, {*header.scalar(), sizes[0], sizes[1], header.big_endian(), header.column_major});
}

}  // namespace deltaemg::formats
