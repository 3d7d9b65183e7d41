file(GLOB sources CONFIGURE_DEPENDS *.cpp)
deltaemg_test(formats_tests ${sources})
target_link_libraries(formats_tests PRIVATE deltaemg::formats)
