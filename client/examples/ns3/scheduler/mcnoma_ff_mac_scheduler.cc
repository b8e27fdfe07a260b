// ns3::McnomaFfMacScheduler: an LTE scheduler whose downlink is decided by a mcnoma server.
//
//   lteHelper->SetSchedulerType("ns3::McnomaFfMacScheduler");
//
// The uplink and random access are left to one of ns-3's own schedulers, which is held inside. It
// is told of everything but the downlink's queues and feedback, so it sends no data of its own.
#include <ns3/boolean.h>
#include <ns3/enum.h>
#include <ns3/ff-mac-csched-sap.h>
#include <ns3/ff-mac-scheduler.h>
#include <ns3/lte-common.h>
#include <ns3/nstime.h>
#include <ns3/object-factory.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>

#include <optional>

#include "downlink.h"

namespace ns3 {

class McnomaFfMacScheduler : public FfMacScheduler,
                             private FfMacCschedSapProvider,
                             private FfMacSchedSapProvider,
                             private FfMacSchedSapUser {
 public:
  static TypeId GetTypeId() {
    static const TypeId id =
        TypeId("ns3::McnomaFfMacScheduler")
            .SetParent<FfMacScheduler>()
            .SetGroupName("Lte")
            .AddConstructor<McnomaFfMacScheduler>()
            .AddAttribute("Server", "HOST:PORT of the mcnoma server.",
                          StringValue("localhost:50051"),
                          MakeStringAccessor(&McnomaFfMacScheduler::server_), MakeStringChecker())
            .AddAttribute("Deadline", "The wall-clock time that each call may take, with retries.",
                          TimeValue(Seconds(5)), MakeTimeAccessor(&McnomaFfMacScheduler::deadline_),
                          MakeTimeChecker(MilliSeconds(1)))
            .AddAttribute("LinkAdaptation",
                          "Whether to use effective SINRs and an outer loop. If not, a block gets "
                          "the MCS of its worst CQI.",
                          BooleanValue(true),
                          MakeBooleanAccessor(&McnomaFfMacScheduler::adapts_link_),
                          MakeBooleanChecker())
            // These three are those of ns-3's own schedulers, with the same defaults.
            .AddAttribute("HarqEnabled", "Whether failed blocks are sent again, in both directions.",
                          BooleanValue(true), MakeBooleanAccessor(&McnomaFfMacScheduler::has_harq_),
                          MakeBooleanChecker())
            .AddAttribute("CqiTimerThreshold", "The TTIs for which a CQI holds.", UintegerValue(1000),
                          MakeUintegerAccessor(&McnomaFfMacScheduler::cqi_lifetime_ttis_),
                          MakeUintegerChecker<uint32_t>())
            .AddAttribute("UlGrantMcs", "The MCS of the uplink grant after random access.",
                          UintegerValue(0), MakeUintegerAccessor(&McnomaFfMacScheduler::grant_mcs_),
                          MakeUintegerChecker<uint8_t>());
    return id;
  }

  McnomaFfMacScheduler() : inner_(ObjectFactory("ns3::PfFfMacScheduler").Create<FfMacScheduler>()) {
    inner_->SetFfMacSchedSapUser(this);
  }

  void DoDispose() override {
    inner_->Dispose();
    downlink_.reset();
    FfMacScheduler::DoDispose();
  }

  void SetFfMacCschedSapUser(FfMacCschedSapUser* user) override {
    inner_->SetFfMacCschedSapUser(user);
  }
  void SetFfMacSchedSapUser(FfMacSchedSapUser* user) override { mac_ = user; }
  FfMacCschedSapProvider* GetFfMacCschedSapProvider() override { return this; }
  FfMacSchedSapProvider* GetFfMacSchedSapProvider() override { return this; }
  void SetLteFfrSapProvider(LteFfrSapProvider* provider) override {
    reuse_ = provider;
    inner_->SetLteFfrSapProvider(provider);
  }
  LteFfrSapUser* GetLteFfrSapUser() override { return inner_->GetLteFfrSapUser(); }

 private:
  FfMacCschedSapProvider* InnerControl() { return inner_->GetFfMacCschedSapProvider(); }
  FfMacSchedSapProvider* Inner() { return inner_->GetFfMacSchedSapProvider(); }

  // The cell, its users and their bearers.

  void CschedCellConfigReq(const CschedCellConfigReqParameters& p) override {
    const std::chrono::milliseconds timeout(deadline_.GetMilliSeconds());
    const mcnoma::Downlink::Settings settings{adapts_link_, has_harq_, cqi_lifetime_ttis_};
    downlink_.emplace(p.m_dlBandwidth, mcnoma::Client(server_, timeout), settings);
    inner_->SetAttribute("HarqEnabled", BooleanValue(has_harq_));
    inner_->SetAttribute("CqiTimerThreshold", UintegerValue(cqi_lifetime_ttis_));
    inner_->SetAttribute("UlGrantMcs", UintegerValue(grant_mcs_));
    inner_->SetAttribute("UlCqiFilter", EnumValue(m_ulCqiFilter));
    InnerControl()->CschedCellConfigReq(p);
  }

  void CschedUeConfigReq(const CschedUeConfigReqParameters& p) override {
    if (TransmissionModesLayers::TxMode2LayerNum(p.m_transmissionMode) != 1) {
      NS_FATAL_ERROR("mcnoma sends one layer, and transmission mode "
                     << +p.m_transmissionMode << " has two. Set "
                     << "ns3::LteEnbRrc::DefaultTransmissionMode to 0 or 1.");
    }
    downlink_->Add(p.m_rnti);
    InnerControl()->CschedUeConfigReq(p);
  }

  void CschedLcConfigReq(const CschedLcConfigReqParameters& p) override {
    if (auto* user = downlink_->Find(p.m_rnti)) {
      for (const auto& channel : p.m_logicalChannelConfigList) user->bearers.Configure(channel);
    }
    InnerControl()->CschedLcConfigReq(p);
  }

  void CschedLcReleaseReq(const CschedLcReleaseReqParameters& p) override {
    if (auto* user = downlink_->Find(p.m_rnti)) {
      for (const uint8_t id : p.m_logicalChannelIdentity) user->bearers.Release(id);
    }
    InnerControl()->CschedLcReleaseReq(p);
  }

  void CschedUeReleaseReq(const CschedUeReleaseReqParameters& p) override {
    downlink_->Remove(p.m_rnti);
    InnerControl()->CschedUeReleaseReq(p);
  }

  // The downlink.

  void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& p) override {
    if (auto* user = downlink_->Find(p.m_rnti)) user->bearers.Update(p);
  }

  void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& p) override {
    for (const auto& report : p.m_cqiList) downlink_->Hear(report);
    Inner()->SchedDlCqiInfoReq(p);  // which passes them on to the frequency reuse algorithm
  }

  void SchedDlTriggerReq(const SchedDlTriggerReqParameters& p) override {
    for (const auto& feedback : p.m_dlInfoList) {
      if (auto* user = downlink_->Find(feedback.m_rnti)) user->harq.Hear(feedback);
    }
    decided_ = {};
    Inner()->SchedDlTriggerReq({p.m_sfnSf, {}, {}});  // for its answers to random access
    std::optional<std::string> failure;
    try {
      decided_.m_buildDataList = downlink_->Schedule(*reuse_);
    } catch (const mcnoma::Error& error) {
      failure = error.what();
    }
    if (failure) {
      NS_FATAL_ERROR("No schedule from the mcnoma server at "
                     << server_ << ": " << *failure << ". Is `mcnoma serve` running? See the "
                     << "attributes Server and Deadline of ns3::McnomaFfMacScheduler.");
    }
    mac_->SchedDlConfigInd(decided_);
  }

  void SchedDlConfigInd(const SchedDlConfigIndParameters& p) override { decided_ = p; }

  // All the rest is the inner scheduler's.

  void SchedUlConfigInd(const SchedUlConfigIndParameters& p) override { mac_->SchedUlConfigInd(p); }
  void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters& p) override {
    Inner()->SchedDlPagingBufferReq(p);
  }
  void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters& p) override {
    Inner()->SchedDlMacBufferReq(p);
  }
  void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& p) override {
    Inner()->SchedDlRachInfoReq(p);
  }
  void SchedUlTriggerReq(const SchedUlTriggerReqParameters& p) override {
    Inner()->SchedUlTriggerReq(p);
  }
  void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters& p) override {
    Inner()->SchedUlNoiseInterferenceReq(p);
  }
  void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters& p) override {
    Inner()->SchedUlSrInfoReq(p);
  }
  void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& p) override {
    Inner()->SchedUlMacCtrlInfoReq(p);
  }
  void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& p) override {
    Inner()->SchedUlCqiInfoReq(p);
  }

  std::string server_;
  Time deadline_;
  bool adapts_link_ = true, has_harq_ = true;
  uint32_t cqi_lifetime_ttis_ = 0;
  uint8_t grant_mcs_ = 0;
  Ptr<FfMacScheduler> inner_;
  FfMacSchedSapUser* mac_ = nullptr;
  LteFfrSapProvider* reuse_ = nullptr;
  std::optional<mcnoma::Downlink> downlink_;
  SchedDlConfigIndParameters decided_;
};

NS_OBJECT_ENSURE_REGISTERED(McnomaFfMacScheduler);

}  // namespace ns3
