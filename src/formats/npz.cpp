// NumPy's .npz: a zip archive of .npy files. A codec reads the archive.
#include "formats/archive.hpp"
#include "formats/datasets.hpp"
#include "formats/readers.hpp"

namespace deltaemg::formats {

VectorFile read_npz(Input& input) {
  const auto& open_zip = input.options().codecs.open_zip;
  if (!open_zip) input.fail({"this build has no libzip, so it cannot read an .npz file"});
  const SeekableFile file(input);
  const ZipFile zip = naming_file(input, [&] { return open_zip(file.path()); });
  const auto open = [&](const std::string& name) {
    const ByteSource bytes = naming_file(input, [&] { return zip.open(name); });
    return std::make_unique<ArrayStream>(input, name, [&input, bytes](char* out, std::size_t size) {
      return naming_file(input, [&] { return bytes(out, size); });
    });
  };
  std::vector<StoredArray> arrays;
  for (const std::string& name : zip.members) {
    input.tick();
    if (!name.ends_with(".npy")) continue;
    if (name == "indptr.npy") input.fail({"it holds a sparse matrix; save its toarray()"});
    const NpyHeader header = read_npy_header(open(name)->input);
    arrays.push_back({name.substr(0, name.size() - 4), header, header.scalar(), [&open, &name] {
                        auto stream = open(name);
                        read_npy_header(stream->input);
                        return stream;
                      }});
  }
  return read_arrays(input, std::move(arrays));
}

}  // namespace deltaemg::formats
