# The shared library, the SQLite extension and the tests all link these objects.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(deltaemg_c_objects OBJECT ${sources})
deltaemg_target(deltaemg_c_objects)
target_compile_options(deltaemg_c_objects PRIVATE $<$<CONFIG:Release>:-O1>)
target_include_directories(deltaemg_c_objects PRIVATE .. ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(deltaemg_c_objects PUBLIC deltaemg_store)

add_library(deltaemg_c SHARED)
add_library(deltaemg::c ALIAS deltaemg_c)
target_link_libraries(deltaemg_c PRIVATE deltaemg_c_objects)
target_include_directories(deltaemg_c
  INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
deltaemg_exports(deltaemg_c "deltaemg_*")
set_target_properties(deltaemg_c PROPERTIES
  EXPORT_NAME c LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
