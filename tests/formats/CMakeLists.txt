file(GLOB sources CONFIGURE_DEPENDS *.cpp)
deltaemg_test(formats_tests ${sources})
target_link_libraries(formats_tests PRIVATE deltaemg::formats)
# GoogleTest's headers cost more to compile than these files do.
set_target_properties(formats_tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
