// Gives Python a call of the library. Its arguments and its result go through convert.hpp.
#pragma once

#include <array>
#include <tuple>

#include "convert.hpp"

namespace deltaemg::python {

template <class>
using Handle = nb::handle;

// nanobind would refuse None before the conversion could name the argument.
template <class>
auto may_be_none() {
  return nb::arg().none();
}

template <class Return, class Self, class... Args>
std::tuple<Args...>* after_self(Return (*)(Self, Args...));
template <class Return, class Self, class... Args>
std::tuple<Args...>* after_self(Return (Self::*)(Args...));
template <class Return, class Self, class... Args>
std::tuple<Args...>* after_self(Return (Self::*)(Args...) const);

// Even a quick call lets go of the interpreter's lock: the thread that holds the index may be
// waiting for it, in a progress callback.
template <class... Args>
auto converting(auto call, std::array<const char*, sizeof...(Args)> names) {
  return [=](Handle<Args>... values) -> nb::object {
    auto next_name = [name = names.begin()]() mutable { return *name++; };
    std::tuple<decltype(as<std::decay_t<Args>>(values))...> arguments{
        as<std::decay_t<Args>>(values, next_name())...};
    const auto run = [&] { return without_gil([&] { return std::apply(call, arguments); }); };
    if constexpr (std::is_void_v<decltype(run())>) {
      run();
      return nb::none();
    } else {
      return to_python(run());
    }
  };
}

/// `names` are those of the first arguments, for refusals.
template <class Return, class... Args>
void define(nb::module_& module, const char* name, Return (*call)(Args...), auto... names) {
  module.def(name, converting<Args...>(call, {names...}), may_be_none<Args>()...);
}

/// A method of Index or Store, or a function that takes one first.
template <class Self, class Call>
void define(nb::class_<Self>& type, const char* name, Call call, auto... names) {
  [&]<class... Args>(std::tuple<Args...>*) {
    type.def(name, converting<Self, Args...>(call, {"self", names...}), may_be_none<Args>()...);
  }(decltype(after_self(call)){});
}

void bind_conditions(nb::module_& module);
void bind_index(nb::module_& module);
void bind_jobs(nb::module_& module);
void bind_progress(nb::module_& module);
void bind_readers(nb::module_& module);
void bind_result(nb::module_& module);
void bind_store(nb::module_& module);

}  // namespace deltaemg::python
