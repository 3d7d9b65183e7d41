set(DELTAEMG_TEST_FILTER "" CACHE STRING
    "Compile only the test files that have a TEST line matching this regular expression")
set(DELTAEMG_GOOGLETEST_SOURCE "" CACHE PATH
    "Compile GoogleTest from this folder, as a cross build must")

if(DELTAEMG_GOOGLETEST_SOURCE)
  set(INSTALL_GTEST OFF)
  add_subdirectory(${DELTAEMG_GOOGLETEST_SOURCE} googletest EXCLUDE_FROM_ALL)
  target_compile_options(gtest PRIVATE -O0)
else()
  find_package(GTest REQUIRED)
endif()
find_package(Threads REQUIRED)
add_custom_target(test_programs)

# deltaemg_test(name sources...): a GoogleTest program, which may include the headers in src/ and
# tests/. RapidCheck is needed only where a source uses it, so that cross builds can do without.
function(deltaemg_test name)
  set(libraries deltaemg GTest::gtest_main Threads::Threads)
  set(sources "")
  foreach(source IN LISTS ARGN)
    file(STRINGS ${source} cases REGEX "^[A-Z_]*(TEST|RC_GTEST)[A-Z_]*\\(")
    if(DELTAEMG_TEST_FILTER AND cases AND NOT cases MATCHES "${DELTAEMG_TEST_FILTER}")
      continue()
    endif()
    list(APPEND sources ${source})
    file(STRINGS ${source} uses_rapidcheck REGEX "#include <rapidcheck")
    if(uses_rapidcheck)
      find_package(rapidcheck REQUIRED)
      list(APPEND libraries rapidcheck)
    endif()
  endforeach()
  if(NOT sources)
    list(GET ARGN 0 sources)  # Callers go on to configure the target, so it must exist.
  endif()

  add_executable(${name} ${sources})
  deltaemg_target(${name})
  add_dependencies(test_programs ${name})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/tests)
  # A test takes longer to compile than to run, mostly for GoogleTest's headers and macros.
  target_compile_options(${name} PRIVATE -O0)
  # The linker keeps the first copy of a template, which must be the library's optimised one.
  target_link_options(${name} PRIVATE $<TARGET_OBJECTS:deltaemg>)
  target_compile_definitions(${name} PRIVATE DELTAEMG_TESTS_DIR="${PROJECT_SOURCE_DIR}/tests")
  target_link_libraries(${name} PRIVATE ${libraries})

  set(program ${CMAKE_CURRENT_BINARY_DIR}/${name})
  if(DELTAEMG_SANITIZE)
    set(left_out *SLOW_*)
  endif()
  configure_file(${PROJECT_SOURCE_DIR}/tests/suites.cmake.in ${name}_suites.cmake @ONLY)
  set_property(DIRECTORY APPEND PROPERTY
               TEST_INCLUDE_FILES ${CMAKE_CURRENT_BINARY_DIR}/${name}_suites.cmake)
endfunction()

file(GLOB core_sources CONFIGURE_DEPENDS
     accuracy/*.cpp graph/*.cpp index/*.cpp jobs/*.cpp kernels/*.cpp search/*.cpp storage/*.cpp
     support/*.cpp)
if(DELTAEMG_BUILD_STORE AND CMAKE_SYSTEM_NAME STREQUAL "Linux")  # They read /proc.
  file(GLOB store_sources CONFIGURE_DEPENDS store/*.cpp)
endif()
deltaemg_test(core_tests ${core_sources} ${store_sources})
if(store_sources)
  target_link_libraries(core_tests PRIVATE deltaemg_store)
endif()
# Brute force and simulation would otherwise take longer than what they check.
set_property(SOURCE support/oracle.cpp PROPERTY COMPILE_OPTIONS -O2 -fno-sanitize=address,undefined)
set_property(SOURCE support/traffic.cpp PROPERTY COMPILE_OPTIONS -O2)

# The kernel tests also run the wider x86 sets through SIMDe, whatever the processor.
get_target_property(compiled core_tests SOURCES)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64" AND compiled MATCHES "kernels_test")
  find_path(SIMDE_INCLUDE_DIR simde/x86/avx512/dpbusd.h REQUIRED)
  add_library(emulated_kernels OBJECT
              kernels/emulated/emulated_avx2.cpp kernels/emulated/emulated_avx512.cpp)
  deltaemg_target(emulated_kernels)
  # Each has its own width. The linter already reads the files that they include.
  set_target_properties(emulated_kernels PROPERTIES UNITY_BUILD OFF EXPORT_COMPILE_COMMANDS OFF)
  target_include_directories(emulated_kernels PRIVATE kernels/emulated . ${PROJECT_SOURCE_DIR}/src)
  target_include_directories(emulated_kernels SYSTEM PRIVATE ${SIMDE_INCLUDE_DIR})
  target_compile_options(emulated_kernels PRIVATE -O0 -ffp-contract=off -Wno-psabi)
  target_link_libraries(core_tests PRIVATE emulated_kernels)
endif()

add_subdirectory(formats)
if(DELTAEMG_BUILD_C)
  add_subdirectory(bindings)
endif()
