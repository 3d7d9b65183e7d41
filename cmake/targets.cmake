# The settings of every target of ours.
function(deltaemg_target name)
  target_compile_features(${name} PUBLIC cxx_std_20)
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_EXTENSIONS OFF)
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

# Under CMAKE_UNITY_BUILD, compile each folder of the core as one unit, since most of a short file's
# time goes to the standard headers. The kernels stay apart: each has its own instruction set.
function(deltaemg_unite_folders name)
  set_target_properties(${name} PROPERTIES UNITY_BUILD_MODE GROUP)
  get_target_property(sources ${name} SOURCES)
  foreach(source IN LISTS sources)
    if(source MATCHES "/src/([a-z]+)/[^/]+$" AND NOT CMAKE_MATCH_1 STREQUAL "kernels")
      set_source_files_properties(${source} TARGET_DIRECTORY ${name}
                                  PROPERTIES UNITY_GROUP ${CMAKE_MATCH_1})
    endif()
  endforeach()
endfunction()
