// The readers of vector files.
#include "define.hpp"

namespace deltaemg::python {

/// The fields of Python's VectorFile, in their order.
nb::object to_python(VectorFile file) {
  const auto unless_empty = [](auto& values) {
    return values.empty() ? nb::none() : to_python(std::move(values));
  };
  return nb::make_tuple(to_python(std::move(file.values)), unless_empty(file.ids),
                        unless_empty(file.labels), to_python(file.metric), to_python(file.notes),
                        unless_empty(file.keys), to_python(file.attributes),
                        unless_empty(file.unknown_metric), to_python(file.roles));
}

namespace {

void read_in_batches(const Source& source, const ReadOptions& options, std::size_t batch_bytes,
                     nb::handle take) {
  read_batches(source, options, batch_bytes, [&](VectorFile& batch) {
    const GilHeld held;
    take(to_python(std::move(batch)));
  });
}

}  // namespace

void bind_readers(nb::module_& module) {
  define(module, "read_vectors", read_vectors);
  define(module, "read_batches", read_in_batches);
  define(module, "read_ids", read_ids);
  define(module, "read_labels", read_labels);
  define(module, "read_truth", read_truth);
  module.def("widen_bfloat16", widen_bfloat16);
}

}  // namespace deltaemg::python
