// The codecs that rest on zlib, libzip and libhdf5. Each exists only in a build that has its
// library.
#include <algorithm>
#include <array>
#include <mutex>
#include <new>

#include "deltaemg/formats.hpp"
#include "formats/strings.hpp"

#ifdef DELTAEMG_HAS_ZLIB
#include <zlib.h>
#endif
#ifdef DELTAEMG_HAS_LIBZIP
#include <zip.h>
#endif
#ifdef DELTAEMG_HAS_HDF5
#include <hdf5.h>
#endif

namespace deltaemg {
namespace {

using namespace formats;

#ifdef DELTAEMG_HAS_ZLIB
struct Inflater {
  Inflater() {
    constexpr int kGzipOnly = 16;
    if (inflateInit2(&stream, MAX_WBITS + kGzipOnly) != Z_OK) throw std::bad_alloc();
  }
  Inflater(const Inflater&) = delete;
  Inflater& operator=(const Inflater&) = delete;
  ~Inflater() { inflateEnd(&stream); }

  z_stream stream{};
  bool between_members = false;
  std::array<char, 1 << 16> buffer{};
};

ByteSource gunzip_with_zlib(ByteSource compressed) {
  return [own = std::make_shared<Inflater>(), read = std::move(compressed)](
             char* out, std::size_t size) -> std::size_t {
    auto& [stream, between_members, buffer] = *own;
    const auto room = static_cast<uInt>(std::min<std::size_t>(size, 1U << 30));
    stream.next_out = reinterpret_cast<Bytef*>(out);
    stream.avail_out = room;
    while (room > 0 && stream.avail_out == room) {
      if (stream.avail_in == 0) {
        stream.next_in = reinterpret_cast<Bytef*>(buffer.data());
        stream.avail_in = static_cast<uInt>(read(buffer.data(), buffer.size()));
      }
      if (between_members && stream.avail_in == 0) break;
      if (between_members && *stream.next_in == 0) {  // Tape archivers pad with zeros.
        ++stream.next_in;
        --stream.avail_in;
        continue;
      }
      if (between_members) inflateReset(&stream);
      const int status = inflate(&stream, Z_NO_FLUSH);
      between_members = status == Z_STREAM_END;
      if (status == Z_MEM_ERROR) throw std::bad_alloc();
      if (status == Z_BUF_ERROR) throw FormatError("the gzip data is cut short");
      if (status != Z_OK && !between_members)
        throw FormatError(concat(
            {"the gzip data is damaged: ", stream.msg != nullptr ? stream.msg : zError(status)}));
    }
    return room - stream.avail_out;
  };
}
#else
constexpr auto gunzip_with_zlib = nullptr;
#endif

#ifdef DELTAEMG_HAS_LIBZIP
[[noreturn]] void fail_zip(zip_error_t* error) {
  const std::string cause = zip_error_strerror(error);
  zip_error_fini(error);
  throw FormatError("cannot read it as a zip archive: " + printable(cause));
}

ZipFile open_with_libzip(const std::filesystem::path& path) {
  int code = 0;
  zip_t* archive = zip_open(path.c_str(), ZIP_RDONLY, &code);
  if (archive == nullptr) {
    zip_error_t error;
    zip_error_init_with_code(&error, code);
    fail_zip(&error);
  }
  const std::shared_ptr<zip_t> zip(archive, zip_discard);
  ZipFile file;
  for (zip_int64_t i = 0; i < zip_get_num_entries(zip.get(), 0); ++i) {
    const char* name = zip_get_name(zip.get(), static_cast<zip_uint64_t>(i), 0);
    if (name == nullptr) fail_zip(zip_get_error(zip.get()));
    file.members.emplace_back(name);
  }
  file.open = [zip](const std::string& name) -> ByteSource {
    zip_file_t* opened = zip_fopen(zip.get(), name.c_str(), 0);
    if (opened == nullptr) fail_zip(zip_get_error(zip.get()));
    // The deleter keeps the archive open for as long as its member.
    const std::shared_ptr<zip_file_t> member(opened, [zip](zip_file_t* own) { zip_fclose(own); });
    return [member](char* out, std::size_t size) {
      const zip_int64_t got = zip_fread(member.get(), out, size);
      if (got < 0) fail_zip(zip_file_get_error(member.get()));
      return static_cast<std::size_t>(got);
    };
  };
  return file;
}
#else
constexpr auto open_with_libzip = nullptr;
#endif

#ifdef DELTAEMG_HAS_HDF5
/// libhdf5 prints its errors unless told not to, and is seldom built for threads.
class Hdf5Turn {
 public:
  Hdf5Turn() {
    H5Eget_auto2(H5E_DEFAULT, &printer_, &printer_data_);
    H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  }
  Hdf5Turn(const Hdf5Turn&) = delete;
  Hdf5Turn& operator=(const Hdf5Turn&) = delete;
  ~Hdf5Turn() { H5Eset_auto2(H5E_DEFAULT, printer_, printer_data_); }

 private:
  static inline std::mutex mutex;
  std::lock_guard<std::mutex> lock_{mutex};
  H5E_auto2_t printer_ = nullptr;
  void* printer_data_ = nullptr;
};

template <class Status>
Status checked(Status status) {
  if (status >= 0) return status;
  std::string cause = "unknown cause";
  const auto keep_innermost = [](unsigned depth, const H5E_error2_t* error, void* out) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(out) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, keep_innermost, &cause);
  throw FormatError("cannot read it as HDF5: " + printable(cause));
}

struct Handle {
  explicit Handle(hid_t opened) : id(checked(opened)) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { H5Idec_ref(id); }

  hid_t id;
};

std::vector<std::string> dataset_names(hid_t file) {
  H5G_info_t root{};
  checked(H5Gget_info(file, &root));
  std::vector<std::string> names;
  for (hsize_t i = 0; i < root.nlinks; ++i) {
    std::array<char, 1024> name{};
    checked(H5Lget_name_by_idx(file, ".", H5_INDEX_NAME, H5_ITER_INC, i, name.data(), name.size(),
                               H5P_DEFAULT));
    const hid_t dataset = H5Dopen2(file, name.data(), H5P_DEFAULT);
    if (dataset < 0) continue;
    H5Dclose(dataset);
    names.emplace_back(name.data());
  }
  return names;
}

std::string distance_attribute(hid_t file) {
  if (H5Aexists(file, "distance") <= 0) return "";
  const Handle attribute(H5Aopen(file, "distance", H5P_DEFAULT));
  const Handle type(H5Aget_type(attribute.id));
  const Handle space(H5Aget_space(attribute.id));
  if (H5Tget_class(type.id) != H5T_STRING || H5Sget_simple_extent_npoints(space.id) != 1) return "";
  if (H5Tis_variable_str(type.id) > 0) {
    char* text = nullptr;
    checked(H5Aread(attribute.id, type.id, static_cast<void*>(&text)));
    const std::unique_ptr<char, herr_t (*)(void*)> owner(text, H5free_memory);
    return text != nullptr ? text : "";
  }
  std::array<char, 256> text{};
  if (H5Tget_size(type.id) >= text.size()) return "";
  checked(H5Aread(attribute.id, type.id, text.data()));
  return std::string(trim(text.data()));
}

/// The type to read into: libhdf5 converts the byte order, and float16 to float32.
std::pair<Scalar, hid_t> memory_type(hid_t stored, const std::string& name) {
  const std::size_t size = H5Tget_size(stored);
  if (H5Tget_class(stored) == H5T_FLOAT) {
    if (size <= 4) return {Scalar::float32, H5T_NATIVE_FLOAT};
    return {Scalar::float64, H5T_NATIVE_DOUBLE};
  }
  if (H5Tget_class(stored) != H5T_INTEGER) {
    throw FormatError(concat({"dataset ", excerpt(name), " does not hold numbers"}));
  }
  // In the order of Scalar.
  const std::array natives{H5T_NATIVE_UINT8,  H5T_NATIVE_INT8,   H5T_NATIVE_UINT16,
                           H5T_NATIVE_INT16,  H5T_NATIVE_UINT32, H5T_NATIVE_INT32,
                           H5T_NATIVE_UINT64, H5T_NATIVE_INT64};
  std::size_t index = H5Tget_sign(stored) == H5T_SGN_NONE ? 0 : 1;
  while (index + 2 < natives.size() && size_of(static_cast<Scalar>(index)) < size) index += 2;
  return {static_cast<Scalar>(index), natives[index]};
}

/// Each call opens the file anew, so that libhdf5 is free for other threads between calls.
struct OpenDataset {
  OpenDataset(const std::filesystem::path& path, const std::string& name)
      : file(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT)),
        dataset(H5Dopen2(file.id, name.c_str(), H5P_DEFAULT)),
        space(H5Dget_space(dataset.id)),
        type(H5Dget_type(dataset.id)) {
    const int axes = checked(H5Sget_simple_extent_ndims(space.id));
    if (axes != 2)
      throw FormatError(concat({"dataset ", excerpt(name), " is ", axes, "-D, not 2-D"}));
    checked(H5Sget_simple_extent_dims(space.id, shape.data(), nullptr));
  }

  Hdf5Turn turn;
  Handle file;
  Handle dataset;
  Handle space;
  Handle type;
  std::array<hsize_t, 2> shape{};
};

std::optional<std::uint64_t> stored_values(const OpenDataset& open) {
  constexpr std::uint64_t kBestCompression = 1100;  // Deflate's is 1,032 to 1.
  const Handle properties(H5Dget_create_plist(open.dataset.id));
  const H5D_layout_t layout = H5Pget_layout(properties.id);
  if (layout == H5D_VIRTUAL) return std::nullopt;
  const std::uint64_t values =
      H5Dget_storage_size(open.dataset.id) / std::max<std::size_t>(1, H5Tget_size(open.type.id));
  if (layout != H5D_CHUNKED || H5Pget_nfilters(properties.id) <= 0) return values;
  std::array<hsize_t, 2> chunk{};
  hsize_t chunks = 0;
  checked(H5Pget_chunk(properties.id, 2, chunk.data()));
  checked(H5Dget_num_chunks(open.dataset.id, open.space.id, &chunks));
  return std::min<std::uint64_t>(chunks * chunk[0] * chunk[1], (values + 1) * kBestCompression);
}

Matrix read_slab(const std::filesystem::path& path, const std::string& name, std::size_t first,
                 std::size_t count) {
  const OpenDataset open(path, name);
  const auto [scalar, native] = memory_type(open.type.id, name);
  const std::array<hsize_t, 2> origin{first, 0};
  const std::array<hsize_t, 2> shape{std::min<hsize_t>(count, open.shape[0] - first),
                                     open.shape[1]};
  Matrix values(scalar, shape[0], shape[1]);
  if (shape[0] * shape[1] == 0) return values;
  checked(H5Sselect_hyperslab(open.space.id, H5S_SELECT_SET, origin.data(), nullptr, shape.data(),
                              nullptr));
  const Handle memory(H5Screate_simple(2, shape.data(), nullptr));
  checked(H5Dread(open.dataset.id, native, memory.id, open.space.id, H5P_DEFAULT, values.data()));
  return values;
}

Hdf5Dataset open_dataset(const std::filesystem::path& path, const std::string& name) {
  const OpenDataset open(path, name);
  memory_type(open.type.id, name);
  return {open.shape[0], open.shape[1], stored_values(open),
          std::bind_front(read_slab, path, name)};
}

Hdf5File open_with_libhdf5(const std::filesystem::path& path) {
  const Hdf5Turn turn;
  const Handle file(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
  return {dataset_names(file.id), distance_attribute(file.id), std::bind_front(open_dataset, path)};
}
#else
constexpr auto open_with_libhdf5 = nullptr;
#endif

}  // namespace

Codecs Codecs::built_in() {
  return {.gunzip = gunzip_with_zlib, .open_hdf5 = open_with_libhdf5, .open_zip = open_with_libzip};
}

}  // namespace deltaemg
