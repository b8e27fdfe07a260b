cmake_minimum_required(VERSION 3.18)
project(mcnoma_ns3 CXX)

add_subdirectory(../cpp cpp)

add_executable(noma-cell noma_cell.cc)
target_link_libraries(noma-cell PRIVATE mcnoma_client)

# Found directly: the pkg-config files of Debian's ns-3 3.37 have broken include paths.
find_path(NS3_INCLUDE_DIR ns3/core-module.h REQUIRED)
target_include_directories(noma-cell PRIVATE "${NS3_INCLUDE_DIR}")
foreach(module core network mobility propagation)
  find_library(NS3_${module} ns3-${module} REQUIRED)
  target_link_libraries(noma-cell PRIVATE "${NS3_${module}}")
endforeach()
