cmake_minimum_required(VERSION 3.21)
project(nearest LANGUAGES CXX)

# Use an installed deltaemg, or with -DDELTAEMG_SOURCE=FOLDER, compile a checkout along with this.
if(DELTAEMG_SOURCE)
  include(FetchContent)
  FetchContent_Declare(deltaemg SOURCE_DIR ${DELTAEMG_SOURCE})
  FetchContent_MakeAvailable(deltaemg)
else()
  find_package(deltaemg 0.1 REQUIRED)
endif()

add_executable(nearest nearest.cpp)
target_link_libraries(nearest PRIVATE deltaemg::deltaemg)
