#include "harq.h"

#include <algorithm>

namespace mcnoma {
namespace {

constexpr int kPatienceTtis = 12;    // feedback takes 7 or 8
constexpr uint8_t kLastVersion = 3;  // a block is sent up to four times
constexpr double kErrorRate = 0.1;   // of first transmissions
constexpr double kMostDoubtDb = 10;
// Steps start large, to learn soon, and end small, since a margin that wanders costs rate.
constexpr double kFirstStepDb = 0.4, kLeastStepDb = 0.05, kBlocksToHalveStep = 40;
constexpr double kReliefDb = 0.001;  // a TTI, or doubt could keep a user from ever being served

}  // namespace

void Harq::Tick() {
  bool is_idle = true;
  for (Process& process : processes_) {
    ++process.waited_ttis;
    if (process.state == State::kSent && process.waited_ttis > kPatienceTtis) {
      process.state = State::kFree;
    }
    if (process.state == State::kFree) process.waited_ttis = 0;
    if (process.state != State::kFree) is_idle = false;
  }
  if (is_idle && doubt_db_ > 0) doubt_db_ -= kReliefDb;
}

void Harq::Hear(const ns3::DlInfoListElement_s& feedback) {
  Process& process = processes_.at(feedback.m_harqProcessId);
  if (process.state != State::kSent) return;
  const bool has_failed = feedback.m_harqStatus.front() != feedback.ACK;
  const uint8_t version = process.block.m_dci.m_rv.front();
  if (version == 0) {
    const double step_db = std::max(kFirstStepDb / (1 + heard_ / kBlocksToHalveStep), kLeastStepDb);
    ++heard_;
    doubt_db_ += has_failed ? step_db : -step_db * kErrorRate / (1 - kErrorRate);
    doubt_db_ = std::clamp(doubt_db_, -kMostDoubtDb, kMostDoubtDb);
  }
  const bool is_resent = has_failed && process.may_be_resent && version < kLastVersion;
  process.state = is_resent ? State::kFailed : State::kFree;
}

int Harq::Free() const {
  for (size_t step = 1; step <= processes_.size(); ++step) {
    const int id = (last_ + step) % processes_.size();
    if (processes_[id].state == State::kFree) return id;
  }
  return -1;
}

void Harq::Send(ns3::BuildDataListElement_s* block, bool may_be_resent) {
  block->m_dci.m_harqProcess = last_ = Free();
  block->m_dci.m_ndi = {1};
  block->m_dci.m_rv = {0};
  processes_[last_] = {State::kSent, 0, may_be_resent, *block};
}

const ns3::BuildDataListElement_s* Harq::Due() const {
  const Process* oldest = nullptr;
  for (const Process& process : processes_) {
    const bool is_older = oldest == nullptr || process.waited_ttis > oldest->waited_ttis;
    if (process.state == State::kFailed && is_older) oldest = &process;
  }
  return oldest ? &oldest->block : nullptr;
}

ns3::BuildDataListElement_s Harq::Resend(uint32_t group_bitmap) {
  Process& process = processes_[Due()->m_dci.m_harqProcess];
  process.state = State::kSent;
  process.waited_ttis = 0;
  process.block.m_dci.m_rbBitmap = group_bitmap;
  process.block.m_dci.m_ndi = {0};
  ++process.block.m_dci.m_rv.front();
  process.block.m_rlcPduList.resize(1);  // the MAC resends the whole block for each entry
  return process.block;
}

}  // namespace mcnoma
