#include "downlink.h"

#include <algorithm>
#include <bitset>
#include <cmath>

namespace mcnoma {
namespace {

constexpr int kFairnessWindowTtis = 100;
constexpr double kLeastAverageBytes = 1;
constexpr uint8_t kUnknownCqi = 1;  // a user with no report is sent the lowest MCS
// Real block sizes are up to this much smaller than the table's efficiency says.
constexpr double kSizeAllowance = 1.1;

double BitsPerSecond(int bytes) { return kSizeAllowance * 8 * bytes / kTtiS; }

int CountOf(uint32_t bitmap) { return std::bitset<32>(bitmap).count(); }

}  // namespace

Downlink::Downlink(int resource_blocks, Client client, Settings settings)
    : link_(resource_blocks), client_(std::move(client)), settings_(settings) {}

void Downlink::Add(uint16_t rnti) {
  if (!Find(rnti)) users_[rnti].cqi.assign(link_.groups(), kUnknownCqi);
}

Downlink::User* Downlink::Find(uint16_t rnti) {
  const auto found = users_.find(rnti);
  return found == users_.end() ? nullptr : &found->second;
}

void Downlink::Hear(const ns3::CqiListElement_s& report) {
  User* user = Find(report.m_rnti);
  if (!user) return;
  if (report.m_cqiType == report.A30) {
    const auto& subbands = report.m_sbMeasResult.m_higherLayerSelected;
    for (size_t i = 0; i < std::min(subbands.size(), user->cqi.size()); ++i) {
      user->cqi[i] = subbands[i].m_sbCqi.front();
    }
    user->subband_ttis = settings_.cqi_lifetime_ttis;
  } else if (report.m_cqiType == report.P10) {
    user->wideband_cqi = report.m_wbCqi.front();
    user->wideband_ttis = settings_.cqi_lifetime_ttis;
  }
}

// Without subband reports that still hold, a wideband one stands for every group.
void Downlink::AgeReports(User& user) const {
  if (user.subband_ttis == 0) {
    user.cqi.assign(link_.groups(), user.wideband_ttis > 0 ? user.wideband_cqi : kUnknownCqi);
  }
  if (user.subband_ttis > 0) --user.subband_ttis;
  if (user.wideband_ttis > 0) --user.wideband_ttis;
}

Downlink::Blocks Downlink::Schedule(ns3::LteFfrSapProvider& reuse) {
  Tti tti{reuse, reuse.GetAvailableDlRbg(), {}, {}};  // which is true where a group is barred
  tti.is_taken.resize(link_.groups());
  for (auto& [rnti, user] : users_) {
    AgeReports(user);
    user.harq.Tick();
    user.bearers.Tick();
    const bool is_resent = Resend(rnti, user, tti);
    if (user.bearers.Queued() == 0) continue;
    user.averaged_ttis = std::min(user.averaged_ttis + 1, kFairnessWindowTtis);
    user.average_bytes -= user.average_bytes / user.averaged_ttis;
    if (!is_resent && user.harq.HasFreeProcess()) tti.candidates.push_back(rnti);
  }
  const bool has_room = std::count(tti.is_taken.begin(), tti.is_taken.end(), false) > 0;
  if (has_room && !tti.candidates.empty()) Follow(client_.Allocate(Request(tti)).allocation(), tti);
  for (auto& block : tti.blocks) block.m_dci.m_tpc = reuse.GetTpc(block.m_rnti);
  ++tti_;
  return tti.blocks;
}

// A block keeps its size, and so its number of groups. It takes its user's best that are free.
bool Downlink::Resend(uint16_t rnti, User& user, Tti& tti) {
  const auto* due = user.harq.Due();
  if (!due) return false;
  std::vector<int> free;
  for (int i = 0; i < link_.groups(); ++i) {
    if (!tti.is_taken[i] && tti.reuse.IsDlRbgAvailableForUe(i, rnti)) free.push_back(i);
  }
  const size_t count = CountOf(due->m_dci.m_rbBitmap);
  if (free.size() < count) return false;
  std::stable_sort(free.begin(), free.end(),
                   [&](int a, int b) { return user.cqi[a] > user.cqi[b]; });
  uint32_t bitmap = 0;
  for (size_t n = 0; n < count; ++n) {
    bitmap |= 1u << free[n];
    tti.is_taken[free[n]] = true;
  }
  tti.blocks.push_back(user.harq.Resend(bitmap));
  return true;
}

// Each group has 1 W and a noise of 1 W, so that the gains are SINRs.
v1::AllocateRequest Downlink::Request(const Tti& tti) const {
  v1::AllocateRequest request;
  request.set_slot(tti_);
  v1::Problem& problem = *request.mutable_problem();
  problem.mutable_csi()->set_num_users(tti.candidates.size());
  problem.mutable_csi()->set_num_subcarriers(link_.groups());
  problem.mutable_csi()->set_kind(v1::CSI_KIND_POWER_GAIN);
  problem.add_noise_power_w(1);
  problem.set_power_budget_w(link_.groups());
  for (const bool is_taken : tti.is_taken) problem.add_subcarrier_power_cap_w(is_taken ? 0 : 1);
  problem.add_subcarrier_bandwidth_hz(link_.group_hz());
  problem.set_max_users_per_subcarrier(1);
  *problem.mutable_mcs_table() = link_.table();
  if (settings_.adapts_link) problem.set_sinr_mapping(v1::SINR_MAPPING_EESM);
  for (const uint16_t rnti : tti.candidates) AddUser(rnti, tti, problem);
  return request;
}

void Downlink::AddUser(uint16_t rnti, const Tti& tti, v1::Problem& problem) const {
  const User& user = users_.at(rnti);
  const double trust = std::pow(10, -user.harq.doubt_db() / 10);
  for (int i = 0; i < link_.groups(); ++i) {
    const int cqi = tti.reuse.IsDlRbgAvailableForUe(i, rnti) ? user.cqi[i] : 0;
    double sinr = link_.NominalSinr(cqi);
    // Whoever reports a CQI may be tried at the lowest MCS, however much it is doubted.
    if (settings_.adapts_link && cqi > 0)
      sinr = std::max(trust * link_.LikelySinr(cqi), link_.NominalSinr(1));
    problem.mutable_csi()->add_values(sinr);
  }
  problem.add_weights(1 / std::max(user.average_bytes, kLeastAverageBytes));
  problem.add_min_rate(BitsPerSecond(user.bearers.Urgent()));
  problem.add_max_rate(BitsPerSecond(user.bearers.Queued()));
}

void Downlink::Follow(const v1::Allocation& allocation, Tti& tti) {
  std::vector<uint32_t> bitmaps(tti.candidates.size());
  for (int i = 0; i < link_.groups(); ++i) {
    if (const int k = allocation.layers(0).user(i); k >= 0) bitmaps[k] |= 1u << i;
  }
  for (size_t k = 0; k < bitmaps.size(); ++k) {
    if (bitmaps[k] == 0) continue;
    User& user = users_.at(tti.candidates[k]);
    const int mcs = allocation.user_mcs(k), bytes = link_.BlockBytes(mcs, CountOf(bitmaps[k]));
    user.average_bytes += 1.0 * std::min(bytes, user.bearers.Queued()) / user.averaged_ttis;

    ns3::BuildDataListElement_s block;
    for (const auto& pdu : user.bearers.Fill(bytes)) block.m_rlcPduList.push_back({pdu});
    if (block.m_rlcPduList.empty()) continue;  // it is too small for RLC
    block.m_rnti = block.m_dci.m_rnti = tti.candidates[k];
    block.m_dci.m_resAlloc = 0;  // type 0: a bitmap of groups
    block.m_dci.m_rbBitmap = bitmaps[k];
    block.m_dci.m_mcs = {static_cast<uint8_t>(mcs)};
    block.m_dci.m_tbsSize = {static_cast<uint16_t>(bytes)};
    user.harq.Send(&block, settings_.has_harq);
    tti.blocks.push_back(block);
  }
}

}  // namespace mcnoma
