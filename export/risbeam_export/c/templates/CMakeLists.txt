# add_subdirectory(this folder), then target_link_libraries(your_stack PRIVATE risbeam).
cmake_minimum_required(VERSION 3.13)
project(risbeam C)

option(RISBEAM_NATIVE "Tune for the processor that builds it" ON)

add_library(risbeam STATIC risbeam.c)
set_target_properties(risbeam PROPERTIES C_STANDARD 99 POSITION_INDEPENDENT_CODE ON)
target_include_directories(risbeam PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
# -fno-fast-math undoes a stack's -Ofast. It also resets the two flags after it, so it comes first.
target_compile_options(risbeam PRIVATE -O2 -fno-fast-math -ffp-contract=fast -fno-math-errno)
if(RISBEAM_NATIVE AND NOT CMAKE_CROSSCOMPILING)
  target_compile_options(risbeam PRIVATE -march=native)
endif()
target_link_libraries(risbeam PUBLIC m)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  add_executable(example example.c)
  target_link_libraries(example PRIVATE risbeam)
  find_package(Threads REQUIRED)
  add_executable(timing timing.c)
  target_link_libraries(timing PRIVATE risbeam Threads::Threads)
  enable_testing()
  add_test(NAME example COMMAND example "${CMAKE_CURRENT_SOURCE_DIR}/test-vector.bin")
endif()
