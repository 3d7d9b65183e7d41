// The codecs that rest on zlib, libzip and libhdf5. Each exists only in a build that has its
// library.
#pragma once

#include "deltaemg/formats.hpp"

namespace deltaemg::formats {

ByteSource gunzip_with_zlib(ByteSource compressed);
ZipFile open_with_libzip(const std::filesystem::path& path);
Hdf5File open_with_libhdf5(const std::filesystem::path& path);

}  // namespace deltaemg::formats
