#ifdef DELTAEMG_HAS_LIBZIP
#include <zip.h>

#include "formats/codecs.hpp"
#include "formats/strings.hpp"

namespace deltaemg::formats {
namespace {

[[noreturn]] void fail_zip(zip_error_t* error) {
  const std::string cause = zip_error_strerror(error);
  zip_error_fini(error);
  throw FormatError("cannot read it as a zip archive: " + printable(cause));
}

}  // namespace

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

}  // namespace deltaemg::formats
#endif
