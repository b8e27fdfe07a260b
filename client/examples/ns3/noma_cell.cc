// One downlink cell in ns-3, scheduled by mcnoma every slot.
//
// This is a rate abstraction. Stock ns-3 has no receiver that cancels interference, so no signal
// is sent: each user's packet queue drains at the rate that the service returns.
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <sstream>
#include <vector>

#include "client.h"

using namespace ns3;

namespace {

constexpr double kSlotS = 1e-3;
constexpr double kCarrierHz = 2e9;
constexpr double kBlockHz = 180e3;
constexpr double kNoisePowerDbm = -114.4;  // on one block, with a 7 dB noise figure
constexpr double kPowerBudgetDbm = 43;
constexpr double kHalfSideM = 400;
constexpr double kSpeedMPerS = 3;
constexpr double kFairnessWindowSlots = 100;
constexpr uint32_t kPacketBytes = 1500;
constexpr uint32_t kMostGrantBlocks = 275;  // a wider band has no grants

struct Settings {
  std::string server = "localhost:50051";
  uint32_t users = 6;
  uint32_t subcarriers = 25;
  uint32_t max_users_per_subcarrier = 2;
  double offered_rate = 10e6;  // bit/s for each user
  double duration_s = 1;
  double residual_interference = 0;
  mcnoma::v1::StandardMcsTable mcs_table = mcnoma::v1::STANDARD_MCS_TABLE_UNSPECIFIED;
  mcnoma::v1::GrantFormat grant_format = mcnoma::v1::GRANT_FORMAT_BITMAP;  // with a table
};

// ns-3's own reader stops at the first letter, and so would take "10Mbps" or "100ms" for a number.
std::optional<double> Number(const std::string& text) {
  char* end = nullptr;
  const double value = std::strtod(text.c_str(), &end);
  return text.empty() || *end ? std::nullopt : std::optional(value);
}

std::optional<double> BitsPerSecond(const std::string& text) {
  if (const auto plain = Number(text)) return plain;
  DataRate rate;
  if (!(std::istringstream(text) >> rate)) return std::nullopt;
  return rate.GetBitRate();
}

bool ReadTable(std::string name, mcnoma::v1::StandardMcsTable* table) {
  for (char& letter : name) letter = letter == '-' ? '_' : std::toupper(letter);
  return name.empty() || mcnoma::v1::StandardMcsTable_Parse("STANDARD_MCS_TABLE_" + name, table);
}

bool ReadFormat(std::string name, mcnoma::v1::GrantFormat* format) {
  for (char& letter : name) letter = std::toupper(letter);
  if (name == "NONE") name = "UNSPECIFIED";
  return mcnoma::v1::GrantFormat_Parse("GRANT_FORMAT_" + name, format);
}

int Refuse(const char* message) {
  std::fprintf(stderr, "error: %s\n", message);
  return 2;
}

struct User {
  Ptr<MobilityModel> mobility;
  Ptr<DropTailQueue<Packet>> queue = CreateObject<DropTailQueue<Packet>>();
  double head_sent_bits = 0;  // of the packet at the head of the queue
  double average_rate = 1e3;
  uint32_t offered = 0, delivered = 0;
  double total_delay_s = 0;
};

class Cell {
 public:
  explicit Cell(const Settings& settings)
      : settings_(settings), client_(settings.server), users_(settings.users) {
    station_->SetPosition(Vector(0, 0, 25));
    path_loss_->SetAttribute("Frequency", DoubleValue(kCarrierHz));
    path_loss_->SetChannelConditionModel(CreateObject<NeverLosChannelConditionModel>());
    Config::SetDefault("ns3::JakesProcess::DopplerFrequencyHz",
                       DoubleValue(kSpeedMPerS * kCarrierHz / 3e8));
    for (uint32_t i = 0; i < settings.subcarriers; ++i) {
      fading_.push_back(CreateObject<JakesPropagationLossModel>());  // independent between blocks
    }
    gap_s_->SetAttribute("Mean", DoubleValue(8.0 * kPacketBytes / settings.offered_rate));
    PlaceUsers();
    for (User& user : users_) AwaitPacket(&user);
    Simulator::ScheduleNow(&Cell::Slot, this);
  }

  void Print() const {
    std::puts("user  distance_m  offered  delivered  queued  dropped  Mbit/s  delay_ms");
    for (size_t k = 0; k < users_.size(); ++k) {
      const User& user = users_[k];
      std::printf("%4zu  %10.0f  %7u  %9u  %6u  %7u  %6.2f  %8.2f\n", k,
                  user.mobility->GetDistanceFrom(station_), user.offered, user.delivered,
                  user.queue->GetNPackets(), user.queue->GetTotalDroppedPackets(),
                  8e-6 * kPacketBytes * user.delivered / settings_.duration_s,
                  1e3 * user.total_delay_s / std::max(user.delivered, 1u));
    }
  }

 private:
  void PlaceUsers() {
    NodeContainer nodes(settings_.users + 1);
    nodes.Get(settings_.users)->AggregateObject(station_);
    MobilityHelper mobility;
    mobility.SetPositionAllocator("ns3::UniformDiscPositionAllocator", "rho",
                                  DoubleValue(kHalfSideM), "Z", DoubleValue(1.5));
    const auto speed = CreateObjectWithAttributes<ConstantRandomVariable>(
        "Constant", DoubleValue(kSpeedMPerS));
    const Rectangle bounds(-kHalfSideM, kHalfSideM, -kHalfSideM, kHalfSideM);
    mobility.SetMobilityModel("ns3::RandomWalk2dMobilityModel", "Bounds", RectangleValue(bounds),
                              "Speed", PointerValue(speed));
    for (uint32_t k = 0; k < settings_.users; ++k) {
      mobility.Install(nodes.Get(k));
      users_[k].mobility = nodes.Get(k)->GetObject<MobilityModel>();
    }
  }

  void AwaitPacket(User* user) {
    Simulator::Schedule(Seconds(gap_s_->GetValue()), &Cell::Arrive, this, user);
  }

  // A packet's first bytes hold its time of arrival.
  void Arrive(User* user) {
    const double now_s = Simulator::Now().GetSeconds();
    const auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&now_s), sizeof now_s);
    packet->AddPaddingAtEnd(kPacketBytes - sizeof now_s);
    user->queue->Enqueue(packet);
    ++user->offered;
    AwaitPacket(user);
  }

  mcnoma::v1::AllocateRequest Request() const {
    mcnoma::v1::AllocateRequest request;
    request.set_cell_id("ns-3");
    request.set_slot(slot_);
    auto& problem = *request.mutable_problem();
    problem.add_noise_power_dbm(kNoisePowerDbm);
    problem.set_power_budget_dbm(kPowerBudgetDbm);
    problem.add_subcarrier_bandwidth_hz(kBlockHz);
    problem.set_max_users_per_subcarrier(settings_.max_users_per_subcarrier);
    problem.add_residual_interference(settings_.residual_interference);
    if (settings_.mcs_table) problem.mutable_mcs_table()->set_standard(settings_.mcs_table);
    if (settings_.mcs_table && settings_.grant_format) {
      problem.set_sinr_mapping(mcnoma::v1::SINR_MAPPING_EESM);
      problem.add_subcarrier_power_cap_w(std::pow(10, kPowerBudgetDbm / 10 - 3) / fading_.size());
      problem.set_grant_format(settings_.grant_format);
    }
    auto& csi = *problem.mutable_csi();
    csi.set_num_users(users_.size());
    csi.set_num_subcarriers(fading_.size());
    csi.set_kind(mcnoma::v1::CSI_KIND_POWER_GAIN_DB);
    for (const User& user : users_) {
      const double mean_db = path_loss_->CalcRxPower(0, station_, user.mobility);
      for (const auto& block : fading_) {
        csi.add_values(block->CalcRxPower(mean_db, station_, user.mobility));
      }
      problem.add_weights(1 / user.average_rate);
      problem.add_max_rate((8.0 * user.queue->GetNBytes() - user.head_sent_bits) / kSlotS);
    }
    return request;
  }

  void Slot() {
    const auto response = client_.Allocate(Request());
    for (size_t k = 0; k < users_.size(); ++k) Drain(users_[k], response.user_rate(k));
    ++slot_;
    Simulator::Schedule(Seconds(kSlotS), &Cell::Slot, this);
  }

  static void Drain(User& user, double rate) {
    if (user.queue->IsEmpty()) return;
    user.average_rate += (std::max(rate, 1.0) - user.average_rate) / kFairnessWindowSlots;
    user.head_sent_bits += rate * kSlotS;
    while (!user.queue->IsEmpty() && user.head_sent_bits > 8.0 * kPacketBytes - 1) {
      double arrived_s;
      user.queue->Dequeue()->CopyData(reinterpret_cast<uint8_t*>(&arrived_s), sizeof arrived_s);
      user.total_delay_s += Simulator::Now().GetSeconds() + kSlotS - arrived_s;
      user.head_sent_bits = std::max(user.head_sent_bits - 8.0 * kPacketBytes, 0.0);
      ++user.delivered;
    }
    if (user.queue->IsEmpty()) user.head_sent_bits = 0;
  }

  Settings settings_;
  mcnoma::Client client_;
  std::vector<User> users_;
  Ptr<MobilityModel> station_ = CreateObject<ConstantPositionMobilityModel>();
  Ptr<ThreeGppPropagationLossModel> path_loss_ = CreateObject<ThreeGppUmaPropagationLossModel>();
  std::vector<Ptr<PropagationLossModel>> fading_;
  Ptr<ExponentialRandomVariable> gap_s_ = CreateObject<ExponentialRandomVariable>();
  uint64_t slot_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  Settings settings;
  CommandLine flags;
  flags.AddValue("server", "HOST:PORT of mcnoma", settings.server);
  flags.AddValue("users", "Users in the cell", settings.users);
  flags.AddValue("subcarriers", "Resource blocks of 180 kHz", settings.subcarriers);
  flags.AddValue("max-users-per-subcarrier", "1 for OMA", settings.max_users_per_subcarrier);
  std::string offered_rate = "10Mbps", duration_s = "1", residual = "0", table, format = "bitmap";
  flags.AddValue("offered-rate", "Each user's traffic: 10Mbps, or 10e6 in bit/s", offered_rate);
  flags.AddValue("duration-s", "Simulated time in seconds", duration_s);
  flags.AddValue("residual-interference", "Share of a cancelled signal that stays", residual);
  flags.AddValue("mcs-table", "Such as nr-256qam. Default: Shannon rates", table);
  flags.AddValue("grant-format", "With a table: bitmap, contiguous, or none", format);
  flags.Parse(argc, argv);
  settings.offered_rate = BitsPerSecond(offered_rate).value_or(0);
  settings.duration_s = Number(duration_s).value_or(0);
  settings.residual_interference = Number(residual).value_or(-1);
  if (!(settings.offered_rate > 0)) return Refuse("--offered-rate: expected 10Mbps, or 10e6");
  if (!(settings.duration_s > 0)) return Refuse("--duration-s: expected seconds, with no unit");
  if (!(settings.residual_interference >= 0)) {
    return Refuse("--residual-interference: expected a share of power: 1%, or -20 dB, is 0.01");
  }
  if (!ReadTable(table, &settings.mcs_table)) {
    return Refuse("--mcs-table: expected nr-64qam, nr-256qam, nr-64qam-low-se or nr-1024qam");
  }
  if (!ReadFormat(format, &settings.grant_format)) {
    return Refuse("--grant-format: expected bitmap, contiguous or none");
  }
  if (settings.subcarriers > kMostGrantBlocks) settings.grant_format = {};

  int status = 0;
  Cell cell(settings);
  try {
    Simulator::Stop(Seconds(settings.duration_s));
    Simulator::Run();
    cell.Print();
  } catch (const mcnoma::Error& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    status = 1;
  }
  Simulator::Destroy();
  return status;
}
