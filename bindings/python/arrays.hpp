// NumPy arrays, in and out, without copies. NumPy's own C API makes an array several times as fast
// as nanobind's ndarray, which counts when a search takes microseconds.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "deltaemg/formats.hpp"
#include "deltaemg/vectors.hpp"
#include "gil.hpp"

namespace deltaemg::python {

void import_numpy();

/// Whether it is a plain array that `to_vectors` can describe as it is.
bool is_readable_in_place(nb::handle value);

bool is_numpy_bool(nb::handle value);

/// These take what deltaemg._arguments returns. A 1-D array is one vector.
VectorsView to_vectors(nb::handle array);
bool is_one_vector(nb::handle array);
std::span<const Id> to_ids(nb::handle array);
/// A copy of a 2-D array of numbers.
Matrix to_matrix(nb::handle array);

/// An array over memory that `owner` keeps alive.
nb::object array_over(const void* data, Scalar type, std::initializer_list<std::size_t> shape,
                      nb::handle owner);

/// A float32 copy of a DLPack tensor of bfloat16, which NumPy cannot take; None for anything else.
nb::object widen_bfloat16(nb::handle tensor);

/// bfloat16 comes as float32.
nb::object to_array(Matrix matrix);
nb::object to_array(std::vector<Id> values);
nb::object to_array(std::vector<float> values);
nb::object to_array(std::vector<double> values);
nb::list to_list(std::span<const std::string> texts);

}  // namespace deltaemg::python
