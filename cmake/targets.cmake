# See src/base/real_text.hpp. Only libc++ needs these headers.
# Linux finds them by itself, and a cross build must not be given the host's /usr/include.
if(APPLE)
  find_path(DELTAEMG_FAST_FLOAT_DIR fast_float/fast_float.h REQUIRED)
endif()

# The settings of every target of ours.
function(deltaemg_target name)
  target_compile_features(${name} PUBLIC cxx_std_20)
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow
                         $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wthread-safety>)
  if(DELTAEMG_FAST_FLOAT_DIR)
    target_include_directories(${name} SYSTEM PRIVATE ${DELTAEMG_FAST_FLOAT_DIR})
  endif()
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_EXTENSIONS OFF)
  # Most of a short file's time goes to the standard headers, so a target is compiled as one unit.
  # Its files therefore need distinct private names.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ${DELTAEMG_UNITY} UNITY_BUILD_BATCH_SIZE 0)
endfunction()

if(DELTAEMG_SANITIZE)
  add_compile_options(-fsanitize=${DELTAEMG_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${DELTAEMG_SANITIZE})
endif()

# A fuzzer is guided only by the code that reports its coverage. Tracing comparisons too is slow, so
# only the readers do.
if(DELTAEMG_BUILD_FUZZERS)
  if(NOT CMAKE_CXX_COMPILER_ID MATCHES "Clang")
    message(FATAL_ERROR "DELTAEMG_BUILD_FUZZERS needs Clang, for libFuzzer")
  endif()
  add_compile_options(-fsanitize-coverage=inline-8bit-counters,pc-table)
  add_link_options(-fsanitize=fuzzer-no-link)
endif()

# A shared library exports only what matches the pattern, so that a libstdc++ which is linked in
# does not mix with another. It is never unloaded, since its threads and handlers of fork live on.
function(deltaemg_exports name pattern)
  if(APPLE)
    target_link_options(${name} PRIVATE "LINKER:-exported_symbol,_${pattern}")
  else()
    set(script ${CMAKE_CURRENT_BINARY_DIR}/${name}.map)
    file(CONFIGURE OUTPUT ${script} CONTENT "{ global: ${pattern}; local: *; };\n")
    target_link_options(${name} PRIVATE "LINKER:--version-script=${script}" "LINKER:-z,nodelete")
    if(BUILD_SHARED_LIBS)
      set_target_properties(${name} PROPERTIES INSTALL_RPATH $ORIGIN)
    endif()
  endif()
endfunction()
