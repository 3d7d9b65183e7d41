find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(_core NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
deltaemg_target(_core)
# As one unit, nanobind's headers are parsed once, and a search's conversions are inlined.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(_core PRIVATE deltaemg::deltaemg deltaemg::formats deltaemg::cli Python::NumPy)

install(TARGETS _core LIBRARY DESTINATION deltaemg COMPONENT python)
