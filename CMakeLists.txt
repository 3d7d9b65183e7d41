cmake_minimum_required(VERSION 3.21)
project(deltaemg VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "Nearest-neighbour search that says how good its answers are")

option(DELTAEMG_BUILD_CLI "Build the deltaemg program" ${PROJECT_IS_TOP_LEVEL})
option(DELTAEMG_BUILD_TESTS "Build the C++ tests" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# The settings of every target of ours.
function(deltaemg_target name)
  target_compile_features(${name} PUBLIC cxx_std_20)
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wshadow)
  set_target_properties(${name} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_EXTENSIONS OFF)
endfunction()

add_subdirectory(src)
if(DELTAEMG_BUILD_CLI)
  add_subdirectory(cli)
endif()
if(DELTAEMG_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
