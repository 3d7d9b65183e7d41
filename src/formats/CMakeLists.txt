option(DELTAEMG_WITH_ZLIB "Read gzip files through zlib" ${DELTAEMG_BUILD_CLI})
option(DELTAEMG_WITH_HDF5 "Read HDF5 files through libhdf5" ${DELTAEMG_BUILD_CLI})

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(deltaemg_formats STATIC ${sources})
add_library(deltaemg::formats ALIAS deltaemg_formats)
deltaemg_target(deltaemg_formats)
# The standard headers cost more to compile than these short files do.
set_target_properties(deltaemg_formats PROPERTIES
  EXPORT_NAME formats UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 12)
target_include_directories(deltaemg_formats PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(deltaemg_formats PUBLIC deltaemg)

if(DELTAEMG_WITH_ZLIB)
  find_package(ZLIB)
  if(ZLIB_FOUND)
    target_compile_definitions(deltaemg_formats PRIVATE DELTAEMG_HAS_ZLIB)
    target_link_libraries(deltaemg_formats PRIVATE ZLIB::ZLIB)
  else()
    message(WARNING "zlib was not found: gzip files will be refused")
  endif()
endif()

if(DELTAEMG_WITH_HDF5)
  enable_language(C)  # FindHDF5 compiles a C file.
  find_package(HDF5 COMPONENTS C)
  if(HDF5_FOUND)
    target_compile_definitions(deltaemg_formats PRIVATE DELTAEMG_HAS_HDF5)
    target_include_directories(deltaemg_formats SYSTEM PRIVATE ${HDF5_INCLUDE_DIRS})
    target_link_libraries(deltaemg_formats PRIVATE ${HDF5_LIBRARIES})
  else()
    message(WARNING "libhdf5 was not found: HDF5 files will be refused")
  endif()
endif()
