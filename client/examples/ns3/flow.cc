#include "flow.h"

#include <ns3/inet-socket-address.h>
#include <ns3/packet.h>
#include <ns3/simulator.h>
#include <ns3/udp-socket-factory.h>

#include <cstring>

using namespace ns3;

namespace {

constexpr int kPacketBytes = 1000;  // the first eight hold the time at which it was sent
constexpr int kBurstPackets = 12;

}  // namespace

Flow::Flow(Ptr<Node> source, Ptr<Node> user, Ipv4Address address, Offer offer, int64_t stream)
    : offer_(offer),
      sender_(Socket::CreateSocket(source, UdpSocketFactory::GetTypeId())),
      receiver_(Socket::CreateSocket(user, UdpSocketFactory::GetTypeId())),
      gap_(CreateObject<ExponentialRandomVariable>()) {
  gap_->SetStream(stream);
  receiver_->Bind(InetSocketAddress(Ipv4Address::GetAny(), kPort));
  receiver_->SetRecvCallback(MakeCallback(&Flow::Receive, this));
  sender_->Connect(InetSocketAddress(address, kPort));
  Simulator::ScheduleWithContext(source->GetId(), offer.start, &Flow::Send, this);
}

void Flow::Send() {
  uint8_t content[kPacketBytes] = {};
  const int64_t now_ns = Simulator::Now().GetNanoSeconds();
  std::memcpy(content, &now_ns, sizeof now_ns);
  const int count = offer_.is_bursty ? kBurstPackets : 1;
  for (int n = 0; n < count; ++n) sender_->Send(Create<Packet>(content, kPacketBytes));
  const double mean_s = 8.0 * kPacketBytes * count / offer_.rate;
  Simulator::Schedule(Seconds(offer_.is_bursty ? gap_->GetValue(mean_s, 0) : mean_s), &Flow::Send,
                      this);
}

void Flow::Receive(Ptr<Socket> socket) {
  while (const Ptr<Packet> packet = socket->Recv()) {
    int64_t sent_ns;
    packet->CopyData(reinterpret_cast<uint8_t*>(&sent_ns), sizeof sent_ns);
    const Time now = Simulator::Now(), sent = NanoSeconds(sent_ns);
    if (now >= offer_.counted_from) {
      ++packets_;
      delay_ += now - sent;
      waited_ += now - Max(sent, last_arrival_);
    }
    last_arrival_ = now;
  }
}

double Flow::Throughput() const {
  const Time spent = offer_.is_bursty ? waited_ : Simulator::Now() - offer_.counted_from;
  return packets_ ? 8.0 * kPacketBytes * packets_ / spent.GetSeconds() : 0;
}

double Flow::MeanDelayS() const { return packets_ ? delay_.GetSeconds() / packets_ : 0; }
