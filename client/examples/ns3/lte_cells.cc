// Three LTE cells with fading, in ns-3's whole stack, under mcnoma or any of ns-3's schedulers.
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/point-to-point-helper.h>

#include <complex>
#include <cstdio>
#include <deque>

#include "fading_trace.h"
#include "flow.h"

using namespace ns3;

namespace {

constexpr int kCells = 3, kResourceBlocks = 25;
constexpr double kSiteDistanceM = 500, kNearestM = 35;
constexpr double kMastGainDb = 20;
constexpr double kStartS = 0.1, kWarmUpS = 0.4;
constexpr double kFullBufferRate = 12e6;  // more than a user gets, in a cell of several
const char kOurs[] = "ns3::McnomaFfMacScheduler";

struct Settings {
  std::string server = "localhost:50051", scheduler = kOurs, traffic = "full-buffer", rlc = "um";
  uint32_t users = 6;
  DataRate offered_rate{"800kbps"}, guaranteed_rate{0}, uplink_rate{0};
  double duration_s = 2, speed_m_per_s = 0;
};

struct Counts {
  int first_tries = 0, first_failures = 0, recovered = 0, handovers = 0;
} counts;

void CountBlock(PhyReceptionStatParameters block) {
  if (Simulator::Now() < Seconds(kWarmUpS)) return;
  if (block.m_rv == 0) {
    ++counts.first_tries;
    if (!block.m_correctness) ++counts.first_failures;
  } else if (block.m_correctness) {
    ++counts.recovered;
  }
}

void CountHandover(uint64_t, uint16_t, uint16_t) { ++counts.handovers; }

// Empty if nothing is wrong.
std::string Fault(const Settings& settings) {
  TypeId type;
  if (!TypeId::LookupByNameFailSafe(settings.scheduler, &type) ||
      !type.IsChildOf(FfMacScheduler::GetTypeId())) {
    return "--scheduler: expected an ns-3 type name, such as ns3::PfFfMacScheduler.";
  }
  if (settings.traffic != "full-buffer" && settings.traffic != "bursty") {
    return "--traffic: expected full-buffer or bursty.";
  }
  if (settings.rlc != "um" && settings.rlc != "am") return "--rlc: expected um or am.";
  if (settings.users < 1 || settings.users > 30) return "--users: expected 1 to 30 in each cell.";
  if (settings.offered_rate.GetBitRate() < 1000) {
    return "--offered-rate: expected a rate with its unit, such as 800kbps.";
  }
  if (!(settings.duration_s > 0 && settings.duration_s <= 60)) {
    return "--duration-s: expected seconds, up to 60.";
  }
  return "";
}

void Place(Ptr<Node> node, std::complex<double> position_m, std::complex<double> velocity) {
  const auto mobility = CreateObject<ConstantVelocityMobilityModel>();
  mobility->SetPosition(Vector(position_m.real(), position_m.imag(), 0));
  mobility->SetVelocity(Vector(velocity.real(), velocity.imag(), 0));
  node->AggregateObject(mobility);
}

// Sites stand in a triangle. Each one's users are spread around it, and head for the middle.
void PlaceAll(const NodeContainer& sites, const NodeContainer& users, const Settings& settings) {
  const auto random = CreateObject<UniformRandomVariable>();
  random->SetStream(0);
  for (int cell = 0; cell < kCells; ++cell) {
    const auto site_m = std::polar(kSiteDistanceM / std::sqrt(3), 2 * M_PI * cell / kCells);
    Place(sites.Get(cell), site_m, 0);
    for (uint32_t k = 0; k < settings.users; ++k) {
      const double area = random->GetValue(std::pow(kNearestM, 2), std::pow(kSiteDistanceM / 2, 2));
      const auto at_m = site_m + std::polar(std::sqrt(area), random->GetValue(0, 2 * M_PI));
      const auto velocity = -settings.speed_m_per_s * at_m / std::abs(at_m);
      Place(users.Get(cell * settings.users + k), at_m, velocity);
    }
  }
}

Ptr<LteHelper> MakeHelper(const Settings& settings, const FadingTrace& fading) {
  const auto lte = CreateObject<LteHelper>();
  lte->SetSchedulerType(settings.scheduler);
  if (settings.scheduler == kOurs)
    lte->SetSchedulerAttribute("Server", StringValue(settings.server));
  if (settings.speed_m_per_s > 0) lte->SetHandoverAlgorithmType("ns3::A3RsrpHandoverAlgorithm");
  lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(kResourceBlocks));
  // 128.1 + 37.6 log10(km) dB, from 3GPP TR 36.814, and 20 dB for walls.
  lte->SetAttribute("PathlossModel", StringValue("ns3::LogDistancePropagationLossModel"));
  lte->SetPathlossModelAttribute("Exponent", DoubleValue(3.76));
  lte->SetPathlossModelAttribute("ReferenceLoss", DoubleValue(35.3));
  lte->SetFadingModel("ns3::TraceFadingLossModel");
  lte->SetFadingModelAttribute("TraceFilename", StringValue(fading.path()));
  lte->SetFadingModelAttribute("TraceLength", TimeValue(MilliSeconds(FadingTrace::kSamples)));
  lte->SetFadingModelAttribute("SamplesNum", UintegerValue(FadingTrace::kSamples));
  lte->SetFadingModelAttribute("RbNum", UintegerValue(kResourceBlocks));
  return lte;
}

// A host behind the gateway, from which all the traffic comes.
Ptr<Node> MakeSource(Ptr<EpcHelper> core) {
  const auto source = CreateObject<Node>();
  InternetStackHelper().Install(source);
  PointToPointHelper wire;
  wire.SetDeviceAttribute("DataRate", StringValue("100Gbps"));
  Ipv4AddressHelper("1.0.0.0", "255.0.0.0").Assign(wire.Install(core->GetPgwNode(), source));
  Ipv4StaticRoutingHelper()
      .GetStaticRouting(source->GetObject<Ipv4>())
      ->AddNetworkRouteTo("7.0.0.0", "255.0.0.0", 1);
  return source;
}

void Guarantee(Ptr<LteHelper> lte, Ptr<NetDevice> user, DataRate rate) {
  GbrQosInformation rates;
  rates.gbrDl = rates.mbrDl = rate.GetBitRate();
  const auto packets = Create<EpcTft>();
  EpcTft::PacketFilter to_port;
  to_port.localPortStart = to_port.localPortEnd = Flow::kPort;
  packets->Add(to_port);
  lte->ActivateDedicatedEpsBearer(user, EpsBearer(EpsBearer::GBR_CONV_VIDEO, rates), packets);
}

void Print(const std::deque<Flow>& flows, const std::deque<Flow>& uplink, uint32_t users_a_cell) {
  std::puts("user  cell  packets   Mbit/s  delay_ms");
  double sum_of_logs = 0;
  for (size_t k = 0; k < flows.size(); ++k) {
    const Flow& flow = flows[k];
    std::printf("%4zu  %4zu  %7d  %7.3f  %8.1f\n", k, k / users_a_cell, flow.packets(),
                flow.Throughput() / 1e6, 1e3 * flow.MeanDelayS());
    sum_of_logs += std::log(flow.Throughput() / 1e6);
  }
  if (!uplink.empty()) std::printf("uplink packets: %d\n", uplink.front().packets());
  std::printf("block error rate: %.1f%%\nblocks recovered by HARQ: %d\nhandovers: %d\n",
              100.0 * counts.first_failures / std::max(counts.first_tries, 1), counts.recovered,
              counts.handovers);
  std::printf("geometric mean: %.3f Mbit/s\n", std::exp(sum_of_logs / flows.size()));
}

void Run(const Settings& settings) {
  if (settings.rlc == "am") {
    Config::SetDefault("ns3::LteEnbRrc::EpsBearerToRlcMapping", EnumValue(LteEnbRrc::RLC_AM_ALWAYS));
  }
  if (settings.uplink_rate.GetBitRate()) {  // which needs the gain of the mast's antennas
    Config::SetDefault("ns3::LteEnbPhy::NoiseFigure", DoubleValue(5 - kMastGainDb));
  }
  const FadingTrace fading(kResourceBlocks);
  const auto lte = MakeHelper(settings, fading);
  const auto core = CreateObject<PointToPointEpcHelper>();
  lte->SetEpcHelper(core);
  const auto source = MakeSource(core);

  const NodeContainer sites(kCells), users(kCells * settings.users);
  PlaceAll(sites, users, settings);
  const auto stations = lte->InstallEnbDevice(sites);
  const auto phones = lte->InstallUeDevice(users);
  std::filesystem::remove(fading.path());  // it has been read, and a fatal error would leave it
  InternetStackHelper().Install(users);
  const auto addresses = core->AssignUeIpv4Address(phones);
  lte->AddX2Interface(sites);
  lte->AssignStreams(NetDeviceContainer(stations, phones), 1000);

  const bool is_bursty = settings.traffic == "bursty";
  const double rate = is_bursty ? settings.offered_rate.GetBitRate() : kFullBufferRate;
  const Flow::Offer offer{rate, is_bursty, Seconds(kStartS), Seconds(kWarmUpS)};
  std::deque<Flow> flows;
  for (uint32_t k = 0; k < users.GetN(); ++k) {
    lte->Attach(phones.Get(k), stations.Get(k / settings.users));
    flows.emplace_back(source, users.Get(k), addresses.GetAddress(k), offer, 1 + k);
  }
  std::deque<Flow> uplink;
  if (const double uplink_rate = settings.uplink_rate.GetBitRate()) {
    Ipv4StaticRoutingHelper()
        .GetStaticRouting(users.Get(0)->GetObject<Ipv4>())
        ->SetDefaultRoute(core->GetUeDefaultGatewayAddress(), 1);
    const auto host = source->GetObject<Ipv4>()->GetAddress(1, 0).GetLocal();
    const Flow::Offer steady{uplink_rate, false, offer.start, offer.counted_from};
    uplink.emplace_back(users.Get(0), source, host, steady, 1 + users.GetN());
  }
  if (settings.guaranteed_rate.GetBitRate())
    Guarantee(lte, phones.Get(0), settings.guaranteed_rate);

  const std::string devices = "/NodeList/*/DeviceList/*/";
  Config::ConnectWithoutContext(
      devices + "ComponentCarrierMapUe/*/LteUePhy/DlSpectrumPhy/DlPhyReception",
      MakeCallback(CountBlock));
  Config::ConnectWithoutContext(devices + "LteUeRrc/HandoverEndOk", MakeCallback(CountHandover));
  Simulator::Stop(Seconds(kWarmUpS + settings.duration_s));
  Simulator::Run();
  Print(flows, uplink, settings.users);
  Simulator::Destroy();
}

}  // namespace

int main(int argc, char** argv) {
  Config::SetDefault("ns3::LteEnbPhy::TxPower", DoubleValue(43));
  Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(100000));
  Config::SetDefault("ns3::LteRlcAm::MaxTxBufferSize", UintegerValue(100000));
  Settings settings;
  CommandLine line(__FILE__);
  line.AddValue("server", "HOST:PORT of the mcnoma server", settings.server);
  line.AddValue("scheduler", "An ns-3 type name, such as ns3::PfFfMacScheduler",
                settings.scheduler);
  line.AddValue("users", "In each of the three cells", settings.users);
  line.AddValue("traffic", "full-buffer, or bursty: 12 kB at a time", settings.traffic);
  line.AddValue("offered-rate", "Each user's mean, if bursty", settings.offered_rate);
  line.AddValue("guaranteed-rate", "Of a bearer for user 0", settings.guaranteed_rate);
  line.AddValue("uplink-rate", "Of a steady flow from user 0", settings.uplink_rate);
  line.AddValue("rlc", "um, or am for acknowledged mode", settings.rlc);
  line.AddValue("duration-s", "Simulated seconds, after the warm-up", settings.duration_s);
  line.AddValue("speed-m-per-s", "Users head for the middle, and are handed over",
                settings.speed_m_per_s);
  line.Parse(argc, argv);
  if (const std::string fault = Fault(settings); !fault.empty()) {
    std::fprintf(stderr, "error: %s\n", fault.c_str());
    return 2;
  }
  Run(settings);
}
