// One user's UDP packets: Poisson bursts, or a steady stream, and what arrives of them.
#pragma once

#include <ns3/ipv4-address.h>
#include <ns3/node.h>
#include <ns3/nstime.h>
#include <ns3/random-variable-stream.h>
#include <ns3/socket.h>

class Flow {
 public:
  static constexpr uint16_t kPort = 5000;

  struct Offer {
    double rate;  // bit/s
    bool is_bursty;
    ns3::Time start, counted_from;
  };

  // `stream` numbers its random stream, so that every scheduler meets the same traffic.
  Flow(ns3::Ptr<ns3::Node> source, ns3::Ptr<ns3::Node> user, ns3::Ipv4Address address, Offer offer,
       int64_t stream);
  Flow(const Flow&) = delete;

  // In bit/s. With bursts it is what the user perceives: only the time spent waiting counts.
  double Throughput() const;
  double MeanDelayS() const;
  int packets() const { return packets_; }

 private:
  void Send();
  void Receive(ns3::Ptr<ns3::Socket> socket);

  const Offer offer_;
  ns3::Ptr<ns3::Socket> sender_, receiver_;
  ns3::Ptr<ns3::ExponentialRandomVariable> gap_;
  int packets_ = 0;
  ns3::Time delay_, waited_, last_arrival_;
};
