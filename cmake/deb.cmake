# cpack: a Debian package of everything that cmake --install installs.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The deltaemg project" CACHE STRING "The package's Maintainer field")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, libhdf5-dev, libsqlite3-dev, libzip-dev, sqlite3, zlib1g-dev")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "The deltaemg program, the C and C++ libraries with their headers, and the SQLite extension.")
include(CPack)
