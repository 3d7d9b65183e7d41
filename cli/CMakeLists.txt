# deltaemg_cli is the whole program, behind one function: see run.hpp. It needs only the standard
# library, POSIX and SQLite, so that the Python package can carry the command too.
file(GLOB sources CONFIGURE_DEPENDS *.cpp commands/*.cpp)
list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
add_library(deltaemg_cli STATIC ${sources})
add_library(deltaemg::cli ALIAS deltaemg_cli)
deltaemg_target(deltaemg_cli)
target_compile_options(deltaemg_cli PRIVATE $<$<CONFIG:Release>:-O1>)  # Its time goes to the library.
target_include_directories(deltaemg_cli
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}> PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(deltaemg_cli PUBLIC deltaemg_formats deltaemg_store)

if(DELTAEMG_BUILD_CLI)
  add_executable(deltaemg_program main.cpp)
  deltaemg_target(deltaemg_program)
  target_link_libraries(deltaemg_program PRIVATE deltaemg_cli)
  set_target_properties(deltaemg_program PROPERTIES
    OUTPUT_NAME deltaemg RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endif()
