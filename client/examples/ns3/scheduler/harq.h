// One user's HARQ processes, and the outer loop that learns from them.
#pragma once

#include <ns3/ff-mac-common.h>

#include <array>

namespace mcnoma {

class Harq {
 public:
  // A process whose feedback never came is given up.
  void Tick();
  void Hear(const ns3::DlInfoListElement_s& feedback);

  bool HasFreeProcess() const { return Free() >= 0; }
  // Gives a new block its process. The outer loop learns from it even if it is not resent.
  void Send(ns3::BuildDataListElement_s* block, bool may_be_resent);
  // The block that has waited longest to be sent again, or null.
  const ns3::BuildDataListElement_s* Due() const;
  // That block, on these groups.
  ns3::BuildDataListElement_s Resend(uint32_t group_bitmap);

  // How much less SINR the user has lately had than its reports say.
  double doubt_db() const { return doubt_db_; }

 private:
  enum class State { kFree, kSent, kFailed };
  struct Process {
    State state = State::kFree;
    int waited_ttis = 0;
    bool may_be_resent = false;
    ns3::BuildDataListElement_s block;
  };

  int Free() const;

  std::array<Process, 8> processes_;
  int last_ = 0;
  double doubt_db_ = 0;
  uint64_t heard_ = 0;  // first transmissions
};

}  // namespace mcnoma
