find_package(Threads REQUIRED)

file(GLOB kernels CONFIGURE_DEPENDS kernels/*.cpp)
file(GLOB lower CONFIGURE_DEPENDS
     base/*.cpp storage/*.cpp vectors/*.cpp codes/*.cpp clusters/*.cpp graph/*.cpp build/*.cpp)
file(GLOB middle CONFIGURE_DEPENDS rows/*.cpp where/*.cpp search/*.cpp accuracy/*.cpp)
file(GLOB_RECURSE upper CONFIGURE_DEPENDS index/*.cpp)
add_library(deltaemg ${kernels} ${lower} ${middle} ${upper})
file(GLOB jobs CONFIGURE_DEPENDS jobs/*.cpp)
target_sources(deltaemg PRIVATE ${jobs})
set_source_files_properties(${jobs} PROPERTIES UNITY_GROUP jobs)
add_library(deltaemg::deltaemg ALIAS deltaemg)
deltaemg_target(deltaemg)
target_include_directories(deltaemg
  PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>
  PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(deltaemg PRIVATE Threads::Threads)
target_compile_definitions(deltaemg PRIVATE DELTAEMG_VERSION="${PROJECT_VERSION}")
# The proofs count each rounding, so the compiler may not fuse or reorder any.
target_compile_options(deltaemg PRIVATE -fno-fast-math -ffp-contract=off -fno-math-errno)
# Without this, GCC inlines none of our functions into position-independent code.
target_compile_options(deltaemg PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-semantic-interposition>)

# A few units, for a few cores. Each set of kernels stays apart, and so does the pruner, which the
# paper's experiments replace.
set_source_files_properties(${middle} PROPERTIES UNITY_GROUP middle)
set_source_files_properties(${lower} PROPERTIES UNITY_GROUP lower)
set_source_files_properties(${upper} PROPERTIES UNITY_GROUP upper)
set_source_files_properties(build/pruner.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
set_target_properties(deltaemg PROPERTIES UNITY_BUILD_MODE GROUP)

# Only these files may use the wider instructions; dispatch.cpp picks among them at run time.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  set(avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -msse4.2)
  set(avx512 ${avx2} -mavx512f -mavx512bw -mavx512dq -mavx512vl -mprefer-vector-width=512)
  set_property(SOURCE kernels/avx2.cpp PROPERTY COMPILE_OPTIONS ${avx2})
  set_property(SOURCE kernels/avx2_vnni.cpp PROPERTY COMPILE_OPTIONS ${avx2} -mavxvnni)
  set_property(SOURCE kernels/avx512.cpp PROPERTY COMPILE_OPTIONS ${avx512})
  set_property(SOURCE kernels/avx512_vnni.cpp
               PROPERTY COMPILE_OPTIONS ${avx512} -mavx512vnni -mavx512vbmi)
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
  set_property(SOURCE kernels/neon_dot.cpp PROPERTY COMPILE_OPTIONS -march=armv8.2-a+dotprod)
endif()

add_subdirectory(formats)
if(DELTAEMG_BUILD_STORE)
  add_subdirectory(store)
endif()
