#include "formats/codecs.hpp"

namespace deltaemg {

Codecs Codecs::built_in() {
  Codecs codecs;
#ifdef DELTAEMG_HAS_ZLIB
  codecs.gunzip = formats::gunzip_with_zlib;
#endif
#ifdef DELTAEMG_HAS_LIBZIP
  codecs.open_zip = formats::open_with_libzip;
#endif
#ifdef DELTAEMG_HAS_HDF5
  codecs.open_hdf5 = formats::open_with_libhdf5;
#endif
  return codecs;
}

}  // namespace deltaemg
