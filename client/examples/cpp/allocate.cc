// Sends an AllocateRequest in protobuf JSON, and prints the response likewise.
#include <google/protobuf/util/json_util.h>

#include <fstream>
#include <iostream>
#include <set>
#include <sstream>

#include "client.h"

int main(int argc, char** argv) {
  namespace json = google::protobuf::util;
  if (argc != 3) {
    std::cerr << "usage: allocate HOST:PORT REQUEST.json\n";
    return 2;
  }
  std::ostringstream text;
  if (!(text << std::ifstream(argv[2]).rdbuf())) {
    std::cerr << "error: " << argv[2] << " is missing or empty\n";
    return 2;
  }
  mcnoma::v1::AllocateRequest request;
  if (const auto status = json::JsonStringToMessage(text.str(), &request); !status.ok()) {
    std::cerr << "error: " << argv[2] << ": " << status.ToString() << "\n";
    return 2;
  }

  try {
    json::JsonPrintOptions options;
    options.preserve_proto_field_names = true;
    std::string answer;
    const auto response = mcnoma::Client(argv[1]).Allocate(request);
    if (!json::MessageToJsonString(response, &answer, options).ok()) return 1;
    std::cout << answer << "\n";
    // With an MCS table, as in real_link.json, each scheduled user has one MCS for the slot.
    // A user in `retransmissions` gets that block's MCS back, or -1 if there was no room for it.
    std::set<int> resent;
    for (const auto& block : request.problem().retransmissions()) resent.insert(block.user());
    for (int user = 0; user < response.allocation().user_mcs_size(); ++user) {
      const int mcs = response.allocation().user_mcs(user);
      if (resent.count(user)) {
        std::cerr << "user " << user << (mcs >= 0 ? ": resent\n" : ": its block was left out\n");
      } else if (mcs >= 0) {
        std::cerr << "user " << user << ": MCS " << mcs << ", " << response.user_rate(user)
                  << " bit/s\n";
      }
    }
  } catch (const mcnoma::Error& error) {
    std::cerr << "error: " << error.what() << "\n";
    return error.code == grpc::StatusCode::INVALID_ARGUMENT ? 2 : 1;
  }
}
