cmake_minimum_required(VERSION 3.16)
project(mcnoma_cpp CXX)

find_package(Protobuf REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++)
find_program(GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

set(MCNOMA_PROTO_DIR "${CMAKE_CURRENT_SOURCE_DIR}/../../../proto"
    CACHE PATH "The folder that holds mcnoma/v1/allocator.proto")
set(schema "${MCNOMA_PROTO_DIR}/mcnoma/v1/allocator.proto")
set(out "${CMAKE_CURRENT_BINARY_DIR}")
set(stubs "${out}/mcnoma/v1/allocator.pb.cc" "${out}/mcnoma/v1/allocator.grpc.pb.cc")
add_custom_command(
  OUTPUT ${stubs}
  COMMAND protobuf::protoc -I "${MCNOMA_PROTO_DIR}" --cpp_out "${out}" --grpc_out "${out}"
          "--plugin=protoc-gen-grpc=${GRPC_PLUGIN}" "${schema}"
  DEPENDS "${schema}")

add_library(mcnoma_client client.cc revisions.cc ${stubs})
target_compile_features(mcnoma_client PUBLIC cxx_std_17)
target_include_directories(mcnoma_client PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}" "${out}")
target_link_libraries(mcnoma_client PUBLIC PkgConfig::GRPC protobuf::libprotobuf)

add_executable(allocate allocate.cc)
target_link_libraries(allocate PRIVATE mcnoma_client)
