// The readers of vector files.
#pragma once

#include "gil.hpp"

namespace deltaemg::python {

void bind_readers(nb::module_& module);

}  // namespace deltaemg::python
