// What ns-3's LTE link can carry and what its reports mean, measured on its own models.
#pragma once

#include <ns3/lte-amc.h>
#include <ns3/spectrum-value.h>

#include <array>
#include <vector>

#include "mcnoma/v1/allocator.pb.h"

namespace mcnoma {

constexpr double kTtiS = 1e-3;

class LinkModel {
 public:
  explicit LinkModel(int resource_blocks);

  // Resource block groups. As in ns-3's own schedulers, blocks that fill no group are not used.
  int groups() const { return resource_blocks_ / group_size_; }
  double group_hz() const;
  // Efficiencies from the block sizes, and thresholds and betas from the error model.
  const v1::McsTable& table() const { return table_; }
  int BlockBytes(int mcs, int groups) const;

  // The linear SINR in the middle of those that are reported as this CQI, or 0 for CQI 0.
  double LikelySinr(int cqi) const { return likely_sinr_[cqi]; }
  // One at which the table gives just the MCS that ns-3's own schedulers send for this CQI.
  double NominalSinr(int cqi) const;

 private:
  ns3::SpectrumValue Spectrum(double even_db, double odd_db) const;
  double NeededDb(int mcs, double spread_db) const;
  double Beta(int mcs, double spread_db) const;
  void AddRow(int mcs);
  void MeasureReports();

  const int resource_blocks_, group_size_;
  ns3::Ptr<ns3::LteAmc> amc_;
  v1::McsTable table_;
  std::array<double, 16> likely_sinr_{};
};

}  // namespace mcnoma
