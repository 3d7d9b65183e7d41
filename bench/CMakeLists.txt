find_package(benchmark REQUIRED)

add_executable(kernel_benchmarks kernels.cpp)
deltaemg_target(kernel_benchmarks)
target_include_directories(kernel_benchmarks PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(kernel_benchmarks PRIVATE deltaemg benchmark::benchmark_main)

add_executable(prices prices.cpp)
deltaemg_target(prices)
target_include_directories(prices PRIVATE ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(prices PRIVATE deltaemg)

# The library with another pruning rule: the pruner is compiled again against the occlusion.hpp of
# this folder, and the linker takes that copy.
add_executable(tau_mng paper/tau_mng/main.cpp ${PROJECT_SOURCE_DIR}/src/build/pruner.cpp)
deltaemg_target(tau_mng)
target_include_directories(tau_mng PRIVATE paper/tau_mng ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(tau_mng PRIVATE deltaemg deltaemg::formats)
