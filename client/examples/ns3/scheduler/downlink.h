// One cell's downlink: from its users' reports to a request, and from the answer to DCIs.
#pragma once

#include <ns3/ff-mac-sched-sap.h>
#include <ns3/lte-ffr-sap.h>

#include <map>
#include <vector>

#include "bearers.h"
#include "client.h"
#include "harq.h"
#include "link_model.h"

namespace mcnoma {

class Downlink {
 public:
  using Blocks = std::vector<ns3::BuildDataListElement_s>;

  struct User {
    Bearers bearers;
    Harq harq;
    std::vector<uint8_t> cqi;  // by group
    // The TTIs for which each kind of report still holds.
    uint32_t subband_ttis = 0, wideband_ttis = 0;
    uint8_t wideband_cqi = 0;
    double average_bytes = 0;  // a TTI, over those in which it had data
    int averaged_ttis = 0;
  };

  struct Settings {
    // If not, each block gets the MCS of its worst CQI, as in ns-3's schedulers.
    bool adapts_link = true;
    bool has_harq = true;
    uint32_t cqi_lifetime_ttis = 1000;
  };

  Downlink(int resource_blocks, Client client, Settings settings);

  void Add(uint16_t rnti);
  void Remove(uint16_t rnti) { users_.erase(rnti); }
  // Null for one that has left: its reports may still be on their way.
  User* Find(uint16_t rnti);
  void Hear(const ns3::CqiListElement_s& report);

  // One TTI's transport blocks. Throws mcnoma::Error if the server gives no answer.
  Blocks Schedule(ns3::LteFfrSapProvider& reuse);

 private:
  struct Tti {
    ns3::LteFfrSapProvider& reuse;
    std::vector<bool> is_taken;  // by group
    std::vector<uint16_t> candidates;
    Blocks blocks;
  };

  void AgeReports(User& user) const;
  bool Resend(uint16_t rnti, User& user, Tti& tti);
  v1::AllocateRequest Request(const Tti& tti) const;
  void AddUser(uint16_t rnti, const Tti& tti, v1::Problem& problem) const;
  void Follow(const v1::Allocation& allocation, Tti& tti);

  LinkModel link_;
  Client client_;
  const Settings settings_;
  std::map<uint16_t, User> users_;
  uint64_t tti_ = 0;
};

}  // namespace mcnoma
