// Streams, gzip, zip, HDF5, Parquet and Arrow from Python, so that the wheel links none of their
// libraries.
#pragma once

#include "deltaemg/formats.hpp"
#include "gil.hpp"

namespace deltaemg::python {

/// `read` is the method of a binary file.
ByteSource to_byte_source(nb::object read);

/// Calls into the module deltaemg._codecs. An error of the type `bad_file` becomes a FormatError,
/// which the readers put the file's name on.
Codecs to_codecs(nb::handle module, nb::handle bad_file);

}  // namespace deltaemg::python
