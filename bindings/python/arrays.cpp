#include "arrays.hpp"

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <nanobind/ndarray.h>
#include <numpy/arrayobject.h>

#include <algorithm>
#include <array>
#include <bit>
#include <memory>
#include <optional>

#include "scalars.hpp"

namespace deltaemg::python {
namespace {

// In the order of Scalar.
constexpr std::array kNumpyTypes{NPY_UINT8,   NPY_INT8,    NPY_UINT16, NPY_INT16,
                                 NPY_UINT32,  NPY_INT32,   NPY_UINT64, NPY_INT64,
                                 NPY_FLOAT16, NPY_FLOAT32, NPY_FLOAT64};
static_assert(kNumpyTypes[static_cast<std::size_t>(Scalar::float64)] == NPY_FLOAT64);

PyArrayObject* native_array(nb::handle value) {
  auto* array = reinterpret_cast<PyArrayObject*>(value.ptr());
  if (!PyArray_Check(value.ptr()) || !PyArray_ISNOTSWAPPED(array)) {
    refuse_type("the argument", "an array in the machine's byte order", value);
  }
  return array;
}

std::optional<Element> element_of(PyArrayObject* array) {
  switch (PyArray_TYPE(array)) {
    case NPY_FLOAT32:
      return Element::float32;
    case NPY_FLOAT64:
      return Element::float64;
    case NPY_FLOAT16:
      return Element::float16;
    case NPY_UINT8:
      return Element::uint8;
    case NPY_INT8:
      return Element::int8;
    default:
      break;
  }
  // NumPy has no bfloat16 of its own; the package ml_dtypes adds one.
  if (PyArray_ITEMSIZE(array) != 2) return std::nullopt;
  const nb::handle dtype(reinterpret_cast<PyObject*>(PyArray_DESCR(array)));
  if (to_text(dtype.attr("name"), "a type's name") == "bfloat16") return Element::bfloat16;
  return std::nullopt;
}

template <class Container>
nb::object array_owning(Container values, Scalar type, std::initializer_list<std::size_t> shape) {
  auto owned = std::make_unique<Container>(std::move(values));
  const nb::capsule owner(owned.get(),
                          [](void* held) noexcept { delete static_cast<Container*>(held); });
  return array_over(owned.release()->data(), type, shape, owner);
}

}  // namespace

void import_numpy() {
  if (_import_array() < 0) throw nb::python_error();
}

bool is_readable_in_place(nb::handle value) {
  auto* array = reinterpret_cast<PyArrayObject*>(value.ptr());
  return PyArray_CheckExact(value.ptr()) && PyArray_ISNOTSWAPPED(array) && element_of(array);
}

bool is_numpy_bool(nb::handle value) { return PyArray_IsScalar(value.ptr(), Bool); }

VectorsView to_vectors(nb::handle array) {
  PyArrayObject* values = native_array(array);
  const std::optional<Element> element = element_of(values);
  if (!element)
    throw nb::type_error("vectors must be bfloat16, float16, float32, float64, int8 or uint8");
  const int axes = PyArray_NDIM(values);
  if (axes != 1 && axes != 2) {
    throw InvalidArgument("expected one vector, or a 2-D array with a vector in each row; got " +
                          std::to_string(axes) + " axes");
  }
  VectorsView view;
  view.data = PyArray_DATA(values);
  view.element = *element;
  view.rows = axes == 1 ? 1 : static_cast<std::size_t>(PyArray_DIM(values, 0));
  view.dim = static_cast<std::size_t>(PyArray_DIM(values, axes - 1));
  view.row_stride = axes == 1 ? PyArray_NBYTES(values) : PyArray_STRIDE(values, 0);
  view.column_stride = PyArray_STRIDE(values, axes - 1);
  return view;
}

bool is_one_vector(nb::handle array) { return PyArray_NDIM(native_array(array)) == 1; }

std::span<const Id> to_ids(nb::handle array) {
  PyArrayObject* values = native_array(array);
  if (PyArray_EquivTypenums(PyArray_TYPE(values), NPY_INT64) == 0 || !PyArray_ISCARRAY_RO(values)) {
    refuse_type("ids", "a contiguous array of int64", array);
  }
  return {static_cast<const Id*>(PyArray_DATA(values)),
          static_cast<std::size_t>(PyArray_SIZE(values))};
}

Matrix to_matrix(nb::handle array) {
  PyArrayObject* values = native_array(array);
  const auto type = std::ranges::find_if(kNumpyTypes, [&](int candidate) {
    return PyArray_EquivTypenums(candidate, PyArray_TYPE(values)) != 0;
  });
  if (type == kNumpyTypes.end() || PyArray_NDIM(values) != 2 || !PyArray_ISCARRAY_RO(values)) {
    refuse_type("a dataset", "a contiguous 2-D array of numbers", array);
  }
  Matrix matrix(static_cast<Scalar>(type - kNumpyTypes.begin()),
                static_cast<std::size_t>(PyArray_DIM(values, 0)),
                static_cast<std::size_t>(PyArray_DIM(values, 1)));
  std::copy_n(PyArray_BYTES(values), PyArray_NBYTES(values), matrix.data());
  return matrix;
}

nb::object array_over(const void* data, Scalar type, std::initializer_list<std::size_t> shape,
                      nb::handle owner) {
  std::array<npy_intp, 2> sizes{};
  std::ranges::copy(shape, sizes.begin());
  nb::object array = checked(PyArray_SimpleNewFromData(static_cast<int>(shape.size()), sizes.data(),
                                                       kNumpyTypes[static_cast<std::size_t>(type)],
                                                       const_cast<void*>(data)));
  if (PyArray_SetBaseObject(native_array(array), owner.inc_ref().ptr()) != 0) {
    throw nb::python_error();
  }
  return array;
}

nb::object widen_bfloat16(nb::handle tensor) {
  nb::ndarray<nb::ro, nb::device::cpu> given;
  constexpr nb::dlpack::dtype kBfloat16{static_cast<std::uint8_t>(nb::dlpack::dtype_code::Bfloat),
                                        16, 1};
  if (!nb::try_cast(tensor, given, false) || given.dtype() != kBfloat16 || given.ndim() < 1 ||
      given.ndim() > 2) {
    return nb::none();
  }
  const bool one = given.ndim() == 1;
  const auto rows = static_cast<std::int64_t>(one ? 1 : given.shape(0));
  const auto dim = static_cast<std::int64_t>(given.shape(given.ndim() - 1));
  std::vector<float> wide;
  wide.reserve(given.size());
  const auto* first = static_cast<const std::uint16_t*>(given.data());
  for (std::int64_t row = 0; row < rows; ++row) {
    for (std::int64_t column = 0; column < dim; ++column) {
      const std::uint32_t high =
          first[row * given.stride(0) + column * given.stride(given.ndim() - 1)];
      wide.push_back(std::bit_cast<float>(high << 16));
    }
  }
  if (one) return to_array(std::move(wide));
  return array_owning(std::move(wide), Scalar::float32, {given.shape(0), given.shape(1)});
}

nb::object to_array(Matrix matrix) {
  if (matrix.type() == Scalar::bfloat16) {
    const VectorsView view = matrix.as_vectors();
    std::vector<float> wide(view.rows * view.dim);
    for (std::size_t row = 0; row < view.rows; ++row) view.copy_row(row, &wide[row * view.dim]);
    return array_owning(std::move(wide), Scalar::float32, {view.rows, view.dim});
  }
  const Scalar type = matrix.type();
  const std::size_t rows = matrix.rows();
  const std::size_t dim = matrix.dim();
  return array_owning(std::move(matrix), type, {rows, dim});
}

nb::object to_array(std::vector<Id> values) {
  const std::size_t size = values.size();
  return array_owning(std::move(values), Scalar::int64, {size});
}

nb::object to_array(std::vector<float> values) {
  const std::size_t size = values.size();
  return array_owning(std::move(values), Scalar::float32, {size});
}

nb::object to_array(std::vector<double> values) {
  const std::size_t size = values.size();
  return array_owning(std::move(values), Scalar::float64, {size});
}

nb::list to_list(std::span<const std::string> texts) {
  nb::list list;
  for (const std::string& text : texts) list.append(to_python(text));
  return list;
}

}  // namespace deltaemg::python
