#include "bearers.h"

#include <algorithm>
#include <cmath>

#include "link_model.h"

namespace mcnoma {
namespace {

constexpr uint8_t kLastSignallingId = 2;
constexpr int kLeastPduBytes = 8;  // RLC AM cannot use less
// A block of a few bytes may be much smaller than its MCS's efficiency says.
constexpr int kLeastAskedBytes = 16;
constexpr double kHeaderShare = 0.02;  // of length fields and further PDUs' headers
constexpr int kHeaderBytes = 4;
// RLC AM cannot cut a PDU that it resends, and sends nothing new until a grant holds that one. So
// PDUs are kept small enough for a poor channel, and now and then that much is insisted on.
constexpr int kMostPduBytes = 400, kResendEveryTtis = 8;
constexpr double kBucketTtis = 20;  // how far a guarantee may fall behind, or get ahead

int WithHeader(int bytes) {
  if (bytes == 0) return 0;
  return std::max(static_cast<int>(bytes * (1 + kHeaderShare)) + kHeaderBytes, kLeastPduBytes);
}

int Asked(int bytes) { return bytes == 0 ? 0 : std::max(bytes, kLeastAskedBytes); }

}  // namespace

int Bearers::Channel::Queued() const {
  return WithHeader(status_bytes) + WithHeader(resend_bytes) + WithHeader(new_bytes);
}

int Bearers::Channel::Urgent(uint8_t id) const {
  if (id <= kLastSignallingId) return Queued();
  int bytes = WithHeader(std::ceil(std::max(owed_bytes, 0.0)));
  if (resend_ttis % kResendEveryTtis == 1) {
    const int pdu_bytes = std::min(resend_bytes, kMostPduBytes);
    bytes = std::max(bytes, WithHeader(status_bytes) + WithHeader(pdu_bytes));
  }
  return std::min(bytes, Queued());
}

// RLC sends one PDU for each grant: its status first, which cannot be split, and new data last.
void Bearers::Channel::Grant(uint8_t id, int bytes, std::vector<ns3::RlcPduListElement_s>* pdus) {
  if (bytes < WithHeader(status_bytes)) return;
  for (int* queue : {&status_bytes, &resend_bytes, &new_bytes}) {
    int left = queue == &new_bytes ? bytes : std::min(bytes, WithHeader(*queue));
    while (*queue > 0 && left >= kLeastPduBytes) {
      const int size = std::min(left, kMostPduBytes);
      pdus->push_back({id, static_cast<uint16_t>(size)});
      const int carried = std::min(*queue, size - kHeaderBytes);
      *queue -= carried;
      left -= size;
      bytes -= size;
      owed_bytes = std::max(owed_bytes - carried, -kBucketTtis * guaranteed_bytes);
    }
  }
}

void Bearers::Configure(const ns3::LogicalChannelConfigListElement_s& channel) {
  const bool is_guaranteed = channel.m_qosBearerType == channel.QBT_GBR;
  channels_[channel.m_logicalChannelIdentity].guaranteed_bytes =
      is_guaranteed ? channel.m_eRabGuaranteedBitrateDl * kTtiS / 8 : 0;
}

void Bearers::Update(const Report& report) {
  constexpr uint32_t kMostBytes = 1 << 24;  // far more than a TTI carries
  Channel& channel = channels_[report.m_logicalChannelIdentity];
  channel.status_bytes = report.m_rlcStatusPduSize;
  channel.resend_bytes = std::min(report.m_rlcRetransmissionQueueSize, kMostBytes);
  channel.new_bytes = std::min(report.m_rlcTransmissionQueueSize, kMostBytes);
}

void Bearers::Tick() {
  for (auto& [id, channel] : channels_) {
    channel.resend_ttis = channel.resend_bytes > 0 ? channel.resend_ttis + 1 : 0;
    const double most_bytes = channel.Queued() > 0 ? kBucketTtis * channel.guaranteed_bytes : 0;
    channel.owed_bytes = std::min(channel.owed_bytes + channel.guaranteed_bytes, most_bytes);
  }
}

int Bearers::Queued() const {
  int bytes = 0;
  for (const auto& [id, channel] : channels_) bytes += channel.Queued();
  return Asked(bytes);
}

int Bearers::Urgent() const {
  int bytes = 0;
  for (const auto& [id, channel] : channels_) bytes += channel.Urgent(id);
  return Asked(bytes);
}

std::vector<ns3::RlcPduListElement_s> Bearers::Fill(int block_bytes) {
  struct Share {
    uint8_t id;
    int bytes, wanted_bytes;
  };
  std::vector<Share> shares;
  for (const auto& [id, channel] : channels_) {
    if (channel.Queued() == 0) continue;
    const int bytes = std::min(channel.Urgent(id), block_bytes);
    shares.push_back({id, bytes, channel.Queued() - bytes});
    block_bytes -= bytes;
  }
  // The rest is shared evenly. The channel that wants most comes last, and gets what is over.
  std::stable_sort(shares.begin(), shares.end(),
                   [](const Share& a, const Share& b) { return a.wanted_bytes < b.wanted_bytes; });
  std::vector<ns3::RlcPduListElement_s> pdus;
  int sharing = shares.size();
  for (const Share& share : shares) {
    const int more =
        sharing == 1 ? block_bytes : std::min(share.wanted_bytes, block_bytes / sharing);
    channels_[share.id].Grant(share.id, share.bytes + more, &pdus);
    block_bytes -= more;
    --sharing;
  }
  return pdus;
}

}  // namespace mcnoma
