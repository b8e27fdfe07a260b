// One user's logical channels: what RLC holds for each, and what each is owed.
#pragma once

#include <ns3/ff-mac-sched-sap.h>

#include <map>
#include <vector>

namespace mcnoma {

class Bearers {
 public:
  using Report = ns3::FfMacSchedSapProvider::SchedDlRlcBufferReqParameters;

  void Configure(const ns3::LogicalChannelConfigListElement_s& channel);
  void Release(uint8_t id) { channels_.erase(id); }
  void Update(const Report& report);
  // Each guaranteed bearer is owed another TTI's worth of its rate.
  void Tick();

  // In bytes, with RLC's headers: all that is queued, and what should go now whatever it costs.
  int Queued() const;
  int Urgent() const;
  // Shares a transport block among the channels, and takes that off their queues.
  std::vector<ns3::RlcPduListElement_s> Fill(int block_bytes);

 private:
  struct Channel {
    int status_bytes = 0, resend_bytes = 0, new_bytes = 0;
    int resend_ttis = 0;  // in a row, with something to resend
    double guaranteed_bytes = 0;  // a TTI
    double owed_bytes = 0;        // negative when it is ahead of its guarantee

    int Queued() const;
    int Urgent(uint8_t id) const;
    void Grant(uint8_t id, int bytes, std::vector<ns3::RlcPduListElement_s>* pdus);
  };

  std::map<uint8_t, Channel> channels_;
};

}  // namespace mcnoma
