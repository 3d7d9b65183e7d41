// The readers of vector files, with gzip and HDF5 supplied by Python.
#pragma once

#include "deltaemg/formats.hpp"
#include "gil.hpp"

namespace deltaemg::python {

/// From the module deltaemg._codecs, so that the wheel links neither zlib nor libhdf5.
Codecs to_codecs(nb::handle codecs);

void bind_readers(nb::module_& module);

}  // namespace deltaemg::python
