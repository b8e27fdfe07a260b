#include "client.h"

#include <grpcpp/grpcpp.h>

#include <thread>

#include "revisions.h"

namespace mcnoma {
namespace {

constexpr int kMaxMessageBytes = 32 << 20;
constexpr std::chrono::milliseconds kRetryPause(50);

}  // namespace

Client::Client(const std::string& address, std::chrono::milliseconds timeout) : timeout_(timeout) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  // gRPC would obey https_proxy even for loopback.
  for (const char* loopback : {"localhost:", "127.", "[::1]:"}) {
    if (address.rfind(loopback, 0) == 0) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  }
  stub_ = v1::AllocatorService::NewStub(
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
}

v1::AllocateResponse Client::Allocate(const v1::AllocateRequest& request) {
  const auto deadline = std::chrono::system_clock::now() + timeout_;
  while (true) {
    grpc::ClientContext context;
    context.set_deadline(deadline);
    v1::AllocateResponse response;
    const grpc::Status status = stub_->Allocate(&context, request, &response);
    if (status.ok()) {
      const std::string fault = TooOld(request.problem(), response);
      if (!fault.empty()) throw Error(grpc::Status(grpc::StatusCode::FAILED_PRECONDITION, fault));
      return response;
    }
    const bool time_left = std::chrono::system_clock::now() + 2 * kRetryPause < deadline;
    if (status.error_code() != grpc::StatusCode::UNAVAILABLE || !time_left) throw Error(status);
    std::this_thread::sleep_for(kRetryPause);
  }
}

}  // namespace mcnoma
