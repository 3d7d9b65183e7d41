include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_package(ZLIB QUIET)  # Only a program that links deltaemg::formats can need it.
find_package(SQLite3 QUIET)  # Likewise deltaemg::store.
include(${CMAKE_CURRENT_LIST_DIR}/deltaemg-targets.cmake)
