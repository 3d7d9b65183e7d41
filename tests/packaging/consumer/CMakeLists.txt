cmake_minimum_required(VERSION 3.21)
project(count_rows LANGUAGES CXX)

find_package(deltaemg REQUIRED)
add_executable(count_rows count_rows.cpp)
target_link_libraries(count_rows PRIVATE deltaemg::formats)
