// NumPy arrays, in and out, without copies. NumPy's own C API makes an array several times as fast
// as nanobind's ndarray, which counts when a search takes microseconds.
#include "convert.hpp"

#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <nanobind/ndarray.h>
#include <numpy/arrayobject.h>

#include <algorithm>
#include <array>
#include <memory>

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
  if (as<std::string>(dtype.attr("name")) == "bfloat16") return Element::bfloat16;
  return std::nullopt;
}

template <class Container>
nb::object array_owning(Container values, Scalar type, std::initializer_list<std::size_t> shape) {
  auto owned = std::make_unique<Container>(std::move(values));
  const nb::capsule owner(owned.get(),
                          [](void* held) noexcept { delete static_cast<Container*>(held); });
  return array_over(owned.release()->data(), type, shape, owner);
}

nb::object widened(const VectorsView& view) {
  std::vector<float> wide(view.rows * view.dim);
  for (std::size_t row = 0; row < view.rows; ++row) view.copy_row(row, &wide[row * view.dim]);
  return array_owning(std::move(wide), Scalar::float32, {view.rows, view.dim});
}

}  // namespace

void import_numpy() {
  if (_import_array() < 0) throw nb::python_error();
}

bool is_readable_in_place(nb::handle value) {
  auto* array = reinterpret_cast<PyArrayObject*>(value.ptr());
  return PyArray_CheckExact(value.ptr()) && PyArray_ISNOTSWAPPED(array) && element_of(array);
}

bool is_flag(nb::handle value) {
  return PyBool_Check(value.ptr()) || PyArray_IsScalar(value.ptr(), Bool);
}

VectorsView from_python(Given<VectorsView> given) {
  PyArrayObject* values = native_array(given.value);
  const std::optional<Element> element = element_of(values);
  if (!element) refuse_type(given.name, "an array of floats or bytes", given.value);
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

std::span<const Id> from_python(Given<std::span<const Id>> given) {
  PyArrayObject* values = native_array(given.value);
  if (PyArray_EquivTypenums(PyArray_TYPE(values), NPY_INT64) == 0 || !PyArray_ISCARRAY_RO(values)) {
    refuse_type("ids", "a contiguous array of int64", given.value);
  }
  return {static_cast<const Id*>(PyArray_DATA(values)),
          static_cast<std::size_t>(PyArray_SIZE(values))};
}

Matrix from_python(Given<Matrix> given) {
  PyArrayObject* values = native_array(given.value);
  const auto type = std::ranges::find_if(kNumpyTypes, [&](int candidate) {
    return PyArray_EquivTypenums(candidate, PyArray_TYPE(values)) != 0;
  });
  if (type == kNumpyTypes.end() || PyArray_NDIM(values) != 2 || !PyArray_ISCARRAY_RO(values)) {
    refuse_type("a dataset", "a contiguous 2-D array of numbers", given.value);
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
  const std::size_t last = given.ndim() - 1;
  VectorsView view(given.data(), Element::bfloat16, last == 0 ? 1 : given.shape(0),
                   given.shape(last));
  view.row_stride = 2 * given.stride(0);
  view.column_stride = 2 * given.stride(last);
  return last == 0 ? widened(view).attr("ravel")() : widened(view);
}

nb::object to_python(Matrix matrix) {
  if (matrix.type() == Scalar::bfloat16) return widened(matrix.as_vectors());
  const Scalar type = matrix.type();
  const std::size_t rows = matrix.rows();
  const std::size_t dim = matrix.dim();
  return array_owning(std::move(matrix), type, {rows, dim});
}

nb::object to_python(std::vector<Id> ids) {
  const std::size_t size = ids.size();
  return array_owning(std::move(ids), Scalar::int64, {size});
}

nb::object to_python(std::vector<float> values) {
  const std::size_t size = values.size();
  return array_owning(std::move(values), Scalar::float32, {size});
}

}  // namespace deltaemg::python
