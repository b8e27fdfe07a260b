cmake_minimum_required(VERSION 3.18)
project(mcnoma_ns3 CXX)

add_subdirectory(../cpp cpp)

# Found directly: the pkg-config files of Debian's ns-3 3.37 have broken include paths.
find_path(NS3_INCLUDE_DIR ns3/core-module.h REQUIRED)
function(link_ns3 target)
  target_include_directories(${target} SYSTEM PUBLIC "${NS3_INCLUDE_DIR}")
  foreach(module ${ARGN})
    find_library(NS3_${module} ns3-${module} REQUIRED)
    target_link_libraries(${target} PUBLIC "${NS3_${module}}")
  endforeach()
endfunction()

# ns3::McnomaFfMacScheduler. It is known only by name, so a linker would drop it from an archive.
add_library(mcnoma_ns3 OBJECT
  scheduler/bearers.cc scheduler/downlink.cc scheduler/harq.cc scheduler/link_model.cc
  scheduler/mcnoma_ff_mac_scheduler.cc)
target_link_libraries(mcnoma_ns3 PUBLIC mcnoma_client)
link_ns3(mcnoma_ns3 core network spectrum lte)

add_executable(lte-cells lte_cells.cc fading_trace.cc flow.cc)
target_link_libraries(lte-cells PUBLIC mcnoma_ns3)
link_ns3(lte-cells mobility propagation internet point-to-point)

add_executable(noma-cell noma_cell.cc)
target_link_libraries(noma-cell PUBLIC mcnoma_client)
link_ns3(noma-cell core network mobility propagation)
