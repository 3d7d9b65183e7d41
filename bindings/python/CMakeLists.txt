# From Python 3.12 on, scikit-build-core asks for the stable ABI, so that one wheel serves them all.
find_package(Python 3.10 REQUIRED
             COMPONENTS Interpreter Development.Module NumPy ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
nanobind_add_module(_core STABLE_ABI NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
deltaemg_target(_core)
target_link_libraries(_core PRIVATE deltaemg::deltaemg deltaemg::formats deltaemg::cli)
target_include_directories(_core PRIVATE ${PROJECT_SOURCE_DIR}/src)
# The target Python::NumPy would bring in the ordinary ABI's Python::Module.
target_include_directories(_core SYSTEM PRIVATE ${Python_NumPy_INCLUDE_DIRS})
deltaemg_exports(_core PyInit__core)

install(TARGETS _core LIBRARY DESTINATION deltaemg COMPONENT python)
if(TARGET deltaemg_sqlite)
  add_dependencies(_core deltaemg_sqlite)
  install(TARGETS deltaemg_sqlite LIBRARY DESTINATION deltaemg COMPONENT python)
endif()
