find_package(SQLite3 REQUIRED)
if(SQLite3_VERSION VERSION_LESS 3.38)
  message(WARNING "The SQLite extension is left out, since it needs the headers of SQLite 3.38")
  return()
endif()

# The extension and the tests both link these objects.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(deltaemg_sqlite_objects OBJECT ${sources})
deltaemg_target(deltaemg_sqlite_objects)
target_compile_options(deltaemg_sqlite_objects PRIVATE $<$<CONFIG:Release>:-O1>)
target_include_directories(deltaemg_sqlite_objects PRIVATE .. ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(deltaemg_sqlite_objects PUBLIC deltaemg_store SQLite::SQLite3)

# It holds the C interface too, so that it is one file to copy.
add_library(deltaemg_sqlite MODULE)
target_link_libraries(deltaemg_sqlite PRIVATE deltaemg_sqlite_objects deltaemg_c_objects)
deltaemg_exports(deltaemg_sqlite sqlite3_deltaemgsqlite_init)
set_target_properties(deltaemg_sqlite PROPERTIES
  PREFIX "" SUFFIX ${CMAKE_SHARED_LIBRARY_SUFFIX} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
