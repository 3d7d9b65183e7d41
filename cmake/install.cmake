# cmake --install: the libraries, their headers, and the files that find_package and pkg-config read.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/deltaemg)
set(pkgconfig_dir ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

set_target_properties(deltaemg PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
install(TARGETS deltaemg deltaemg_formats EXPORT deltaemg-targets)
install(DIRECTORY include/deltaemg TYPE INCLUDE)
set(pc_names deltaemg deltaemg-formats)
if(DELTAEMG_BUILD_STORE)
  install(TARGETS deltaemg_store EXPORT deltaemg-targets)
  list(APPEND pc_names deltaemg-store)
endif()
if(DELTAEMG_BUILD_C)
  install(TARGETS deltaemg_c EXPORT deltaemg-targets)
  install(FILES include/deltaemg.h TYPE INCLUDE)
  list(APPEND pc_names deltaemg-c)
endif()
if(TARGET deltaemg_sqlite)
  install(TARGETS deltaemg_sqlite LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
endif()

install(EXPORT deltaemg-targets NAMESPACE deltaemg:: DESTINATION ${config_dir})
write_basic_package_version_file(deltaemg-config-version.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/deltaemg-config.cmake ${PROJECT_BINARY_DIR}/deltaemg-config-version.cmake
        DESTINATION ${config_dir})

# Paths relative to the .pc file stay right under any --prefix.
set(pkgconfig_path ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH pc_includedir ${pkgconfig_path} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
get_target_property(pc_codecs deltaemg_formats LINK_LIBRARIES)
list(REMOVE_ITEM pc_codecs deltaemg)
list(TRANSFORM pc_codecs REPLACE "^ZLIB::ZLIB$" "-lz")
list(JOIN pc_codecs " " pc_codecs)
foreach(name IN LISTS pc_names)
  configure_file(cmake/${name}.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${pkgconfig_dir})
endforeach()

if(DELTAEMG_BUILD_CLI)
  install(TARGETS deltaemg_program)
  if(BUILD_SHARED_LIBS AND NOT APPLE)
    file(RELATIVE_PATH to_libdir ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
    set_target_properties(deltaemg_program PROPERTIES INSTALL_RPATH "$ORIGIN/${to_libdir}")
  endif()
endif()

if(DELTAEMG_BUILD_CLI AND NOT CMAKE_CROSSCOMPILING)
  add_custom_command(OUTPUT completion.bash DEPENDS deltaemg_program
                     COMMAND deltaemg_program completion > completion.bash)
  add_custom_target(deltaemg_completion ALL DEPENDS completion.bash)
  install(FILES ${PROJECT_BINARY_DIR}/completion.bash RENAME deltaemg
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/deb.cmake)
endif()
