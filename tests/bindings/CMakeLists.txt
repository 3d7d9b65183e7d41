deltaemg_test(binding_tests c_test.cpp ../support/oracle.cpp)
target_link_libraries(binding_tests PRIVATE deltaemg_c_objects)
set_property(SOURCE ../support/oracle.cpp
             PROPERTY COMPILE_OPTIONS -O2 -fno-sanitize=address,undefined)
# Python's tests are the extension's thorough ones. This brings it under the sanitizers.
if(TARGET deltaemg_sqlite_objects)
  target_sources(binding_tests PRIVATE sqlite_test.cpp)
  target_link_libraries(binding_tests PRIVATE deltaemg_sqlite_objects)
endif()
