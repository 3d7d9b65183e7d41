// The classes behind deltaemg.Index and deltaemg.Filter.
#pragma once

#include "gil.hpp"

namespace deltaemg::python {

void bind_index(nb::module_& module);

}  // namespace deltaemg::python
