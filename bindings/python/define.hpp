// nanobind refuses None before a function sees it. Ours check their own arguments, to name them.
#pragma once

#include "gil.hpp"

namespace deltaemg::python {

template <class>
auto may_be_none() {
  return nb::arg().none();
}

template <class Class, class Return, class Self, class... Args>
void define_method(Class& type, const char* name, Return (*method)(Self, Args...)) {
  type.def(name, method, may_be_none<Args>()...);
}

template <class Return, class... Args>
void define_function(nb::module_& module, const char* name, Return (*function)(Args...)) {
  module.def(name, function, may_be_none<Args>()...);
}

}  // namespace deltaemg::python
