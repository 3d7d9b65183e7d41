cmake_minimum_required(VERSION 3.21)
project(notes LANGUAGES C)

find_package(deltaemg 0.1 REQUIRED)
add_executable(notes notes.c)
target_link_libraries(notes PRIVATE deltaemg::c)
