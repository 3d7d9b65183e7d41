find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(_core NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
deltaemg_target(_core)
target_link_libraries(_core PRIVATE deltaemg::deltaemg deltaemg::formats deltaemg::cli Python::NumPy)

install(TARGETS _core LIBRARY DESTINATION deltaemg COMPONENT python)
