// The border between C and C++, which no exception crosses.
#pragma once

#include <string>

#include "deltaemg.h"
#include "deltaemg/error.hpp"

namespace deltaemg::c {

/// Of the exception that is being handled. It keeps the message for `deltaemg_last_error`.
deltaemg_status current_failure() noexcept;

template <class Work>
deltaemg_status guarded(Work work) noexcept try {
  work();
  return DELTAEMG_OK;
} catch (...) {
  return current_failure();
}

template <class T>
T* not_null(T* pointer, const char* what) {
  if (pointer == nullptr) throw InvalidArgument(std::string(what) + " cannot be NULL");
  return pointer;
}

/// `make` returns a unique_ptr.
template <class Handle, class Make>
deltaemg_status returning(Handle** handle, Make make) noexcept {
  return guarded([&] {
    *not_null(handle, "the place for the new handle") = nullptr;
    *handle = make().release();
  });
}

}  // namespace deltaemg::c
