// A blocking client for the mcnoma service, without TLS or a token.
#pragma once

#include <chrono>
#include <memory>
#include <stdexcept>
#include <string>

#include "mcnoma/v1/allocator.grpc.pb.h"

namespace mcnoma {

// A call that got no answer. For bad input, or a server too old for it, what() names the field.
class Error : public std::runtime_error {
 public:
  explicit Error(const grpc::Status& status)
      : std::runtime_error(status.error_message()), code(status.error_code()) {}

  const grpc::StatusCode code;
};

class Client {
 public:
  // `address` is HOST:PORT.
  explicit Client(const std::string& address,
                  std::chrono::milliseconds timeout = std::chrono::seconds(5));

  // Schedules one slot, retrying within the timeout while the server is unavailable.
  v1::AllocateResponse Allocate(const v1::AllocateRequest& request);

 private:
  std::unique_ptr<v1::AllocatorService::Stub> stub_;
  std::chrono::milliseconds timeout_;
};

}  // namespace mcnoma
