// Reading a double from text, whatever the locale.
#pragma once

#include <charconv>

// libc++ lacks this overload of std::from_chars. libstdc++'s is fast_float itself.
#ifndef __cpp_lib_to_chars
#include <fast_float/fast_float.h>
#endif

namespace deltaemg {

/// For a number out of range, an old fast_float gives infinity or 0 rather than an error.
inline std::from_chars_result real_from_chars(const char* first, const char* last, double& value) {
#ifdef __cpp_lib_to_chars
  return std::from_chars(first, last, value);
#else
  const auto [stop, error] = fast_float::from_chars(first, last, value);
  return {stop, error};
#endif
}

}  // namespace deltaemg
