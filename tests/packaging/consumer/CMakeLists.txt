cmake_minimum_required(VERSION 3.21)
project(consumers LANGUAGES CXX)

find_package(deltaemg REQUIRED)
add_executable(count_rows count_rows.cpp)
target_link_libraries(count_rows PRIVATE deltaemg::formats)
add_executable(find_word find_word.cpp)
target_link_libraries(find_word PRIVATE deltaemg::store)
