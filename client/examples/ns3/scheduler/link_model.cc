#include "link_model.h"

#include <ns3/lte-mi-error-model.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace mcnoma {
namespace {

constexpr int kMcsCount = 29, kTopCqi = 15;
constexpr double kResourceBlockHz = 180e3;
constexpr double kErrorRate = 0.1;  // at a threshold
constexpr int kUsualBlocks = 6;     // resource blocks in the transport block that is measured
constexpr double kTopCqiDb = 4;     // the width that is assumed for the highest CQI's range
// Between the halves of the blocks that beta is fitted to. The more cautious fit is taken.
constexpr double kMildSpreadDb = 6, kWideSpreadDb = 12;

// TS 36.213, table 7.1.6.1-1.
int GroupSize(int resource_blocks) {
  if (resource_blocks <= 10) return 1;
  if (resource_blocks <= 26) return 2;
  return resource_blocks <= 63 ? 3 : 4;
}

double Linear(double db) { return std::pow(10, db / 10); }

// By bisection: the least value from `low` to `high` that is enough, or else `high`.
template <typename Test>
double Least(double low, double high, Test is_enough) {
  for (int step = 0; step < 16; ++step) {
    const double middle = (low + high) / 2;
    (is_enough(middle) ? high : low) = middle;
  }
  return high;
}

}  // namespace

LinkModel::LinkModel(int resource_blocks)
    : resource_blocks_(resource_blocks),
      group_size_(GroupSize(resource_blocks)),
      amc_(ns3::CreateObject<ns3::LteAmc>()) {  // with the same AmcModel as the users'
  for (int mcs = 0; mcs < kMcsCount; ++mcs) AddRow(mcs);
  MeasureReports();
}

double LinkModel::group_hz() const { return group_size_ * kResourceBlockHz; }

int LinkModel::BlockBytes(int mcs, int groups) const {
  return amc_->GetDlTbSizeFromMcs(mcs, groups * group_size_) / 8;
}

double LinkModel::NominalSinr(int cqi) const {
  return cqi == 0 ? 0 : Linear(table_.required_sinr_db(amc_->GetMcsFromCqi(cqi)) + 0.01);
}

// The SINRs of a transport block's resource blocks.
ns3::SpectrumValue LinkModel::Spectrum(double even_db, double odd_db) const {
  std::vector<double> centres_hz(std::lcm(kUsualBlocks, group_size_));
  for (size_t i = 0; i < centres_hz.size(); ++i) centres_hz[i] = (i + 1) * kResourceBlockHz;
  ns3::SpectrumValue sinr(ns3::Create<ns3::SpectrumModel>(centres_hz));
  for (size_t i = 0; i < centres_hz.size(); ++i) sinr[i] = Linear(i % 2 ? odd_db : even_db);
  return sinr;
}

// What the worse half of a block needs, when the other half has `spread_db` more.
double LinkModel::NeededDb(int mcs, double spread_db) const {
  std::vector<int> held(kUsualBlocks);
  std::iota(held.begin(), held.end(), 0);
  const int bytes = amc_->GetDlTbSizeFromMcs(mcs, kUsualBlocks) / 8;
  return Least(-25, 35, [&](double db) {
    const auto sinr = Spectrum(db, db + spread_db);
    return ns3::LteMiErrorModel::GetTbDecodificationStats(sinr, held, bytes, mcs, {}).tbler <=
           kErrorRate;
  });
}

void LinkModel::AddRow(int mcs) {
  const double bits_a_block = 1.0 * amc_->GetDlTbSizeFromMcs(mcs, resource_blocks_);
  table_.add_spectral_efficiency(bits_a_block / (resource_blocks_ * kResourceBlockHz * kTtiS));
  const double threshold_db = NeededDb(mcs, 0);
  table_.add_required_sinr_db(threshold_db);

  table_.add_eesm_beta(std::min(Beta(mcs, kMildSpreadDb), Beta(mcs, kWideSpreadDb)));
}

// ns-3 judges a block by its mutual information. This beta agrees with that on one uneven block.
double LinkModel::Beta(int mcs, double spread_db) const {
  const double worse = Linear(NeededDb(mcs, spread_db)), better = worse * Linear(spread_db);
  return Linear(Least(-10, 30, [&](double beta_db) {
    const double beta = Linear(beta_db);
    const double effective = worse - beta * std::log((1 + std::exp((worse - better) / beta)) / 2);
    return effective >= Linear(table_.required_sinr_db(mcs));
  }));
}

void LinkModel::MeasureReports() {
  std::array<double, kTopCqi + 2> least_db;
  for (int cqi = 1; cqi <= kTopCqi; ++cqi) {
    least_db[cqi] = Least(-25, 45, [&](double db) {
      return amc_->CreateCqiFeedbacks(Spectrum(db, db), group_size_).front() >= cqi;
    });
  }
  least_db[kTopCqi + 1] = least_db[kTopCqi] + kTopCqiDb;
  for (int cqi = 1; cqi <= kTopCqi; ++cqi) {
    likely_sinr_[cqi] = Linear((least_db[cqi] + least_db[cqi + 1]) / 2);
  }
}

}  // namespace mcnoma
