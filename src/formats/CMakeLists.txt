option(DELTAEMG_WITH_ZLIB "Read gzip files through zlib" ${DELTAEMG_BUILD_CLI})
option(DELTAEMG_WITH_LIBZIP "Read .npz files through libzip" ${DELTAEMG_BUILD_CLI})
option(DELTAEMG_WITH_HDF5 "Read HDF5 files through libhdf5" ${DELTAEMG_BUILD_CLI})

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(deltaemg_formats STATIC ${sources})
add_library(deltaemg::formats ALIAS deltaemg_formats)
deltaemg_target(deltaemg_formats)
set_target_properties(deltaemg_formats PROPERTIES EXPORT_NAME formats)
target_compile_options(deltaemg_formats PRIVATE $<$<CONFIG:Release>:-O2>)
target_include_directories(deltaemg_formats PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(deltaemg_formats PUBLIC deltaemg)
if(APPLE)  # Elsewhere the C library has it.
  target_link_libraries(deltaemg_formats PRIVATE -liconv)
endif()

# Only this file depends on which codecs there are, so ccache shares the rest with Python's build.
set_source_files_properties(codecs.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
function(deltaemg_codec name found headers libraries)
  if(found AND libraries)
    set_property(SOURCE codecs.cpp APPEND PROPERTY COMPILE_DEFINITIONS DELTAEMG_HAS_${name})
    list(REMOVE_ITEM headers ${CMAKE_CXX_IMPLICIT_INCLUDE_DIRECTORIES})  # They must stay last.
    set_property(SOURCE codecs.cpp APPEND PROPERTY INCLUDE_DIRECTORIES ${headers})
    target_link_libraries(deltaemg_formats PRIVATE ${libraries})
  else()
    message(WARNING "${name} was not found: the files that need it will be refused")
  endif()
endfunction()

if(DELTAEMG_WITH_ZLIB)
  find_package(ZLIB)
  deltaemg_codec(ZLIB "${ZLIB_FOUND}" "" ZLIB::ZLIB)
endif()
if(DELTAEMG_WITH_LIBZIP)
  # Debian's CMake package for it fails unless its programs are installed too.
  find_path(LIBZIP_INCLUDE_DIR zip.h)
  find_library(LIBZIP_LIBRARY zip)
  deltaemg_codec(LIBZIP ${LIBZIP_INCLUDE_DIR} ${LIBZIP_INCLUDE_DIR} ${LIBZIP_LIBRARY})
endif()
if(DELTAEMG_WITH_HDF5)
  enable_language(C)  # FindHDF5 compiles a C file.
  find_package(HDF5 COMPONENTS C)
  deltaemg_codec(HDF5 "${HDF5_FOUND}" "${HDF5_INCLUDE_DIRS}" "${HDF5_LIBRARIES}")
endif()
