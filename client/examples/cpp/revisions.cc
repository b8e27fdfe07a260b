#include "revisions.h"

#include <cmath>

namespace mcnoma {
namespace {

constexpr double kRounding = 1e-6;  // of an SINR

std::string Ignored(const std::string& field, int revision) {
  return field + ": the server ignored it, as it is older than revision " +
         std::to_string(revision) + " of the schema. Upgrade the server.";
}

// Noise over gain in watts, for a problem with one antenna that a server has accepted.
double NoiseOverGain(const v1::Problem& problem, int user, int subcarrier) {
  const v1::Csi& csi = problem.csi();
  const int link = user * csi.num_subcarriers() + subcarrier;
  double gain = csi.values(link);
  if (csi.kind() == v1::CSI_KIND_POWER_GAIN_DB) gain = std::pow(10, gain / 10);
  if (csi.kind() == v1::CSI_KIND_COEFFICIENT) {
    gain = std::pow(std::hypot(csi.values(2 * link), csi.values(2 * link + 1)), 2);
  }
  if (csi.path_gain_size() > 0) gain *= csi.path_gain(user);

  const bool in_dbm = problem.noise_power_dbm_size() > 0;
  const auto& noise = in_dbm ? problem.noise_power_dbm() : problem.noise_power_w();
  const bool by_user = noise.size() == static_cast<int>(csi.num_users());
  const double given = noise[noise.size() == 1 ? 0 : by_user ? user : link];
  return (in_dbm ? std::pow(10, given / 10 - 3) : given) / gain;
}

// Whether some subcarrier's strongest user is promised more than the residual and the EVM leave.
bool OverstatesSinr(const v1::Problem& problem, const v1::Allocation& sent) {
  const v1::Layer& strong = sent.layers(0);
  const auto& residuals = problem.residual_interference();
  for (int i = 0; i < strong.user_size(); ++i) {
    const int user = strong.user(i);
    if (user < 0) continue;
    const double own_w = strong.power_w(i);
    const double weak_w = sent.layers_size() > 1 ? sent.layers(1).power_w(i) : 0;
    const double residual = residuals.empty() ? 0 : residuals[residuals.size() == 1 ? 0 : user];
    const double unwanted_w = residual * weak_w + problem.evm() * problem.evm() * (own_w + weak_w);
    const double sinr = own_w / (NoiseOverGain(problem, user, i) + unwanted_w);
    if (strong.sinr(i) > sinr * (1 + kRounding)) return true;
  }
  return false;
}

bool FollowsRetransmissions(const v1::Problem& problem, const v1::AllocateResponse& response) {
  for (const auto& block : problem.retransmissions()) {
    const int user = block.user();
    if (user >= response.rate_shortfall_size() || response.user_rate(user) > 0) return false;
    const bool is_sent = response.allocation().user_mcs(user) == static_cast<int>(block.mcs());
    if (!is_sent && response.rate_shortfall(user) == 0) return false;
  }
  return true;
}

}  // namespace

std::string TooOld(const v1::Problem& problem, const v1::AllocateResponse& response) {
  if (response.schema_revision() > 0) return "";
  const v1::Allocation& sent = response.allocation();
  const bool has_antennas = problem.csi().num_antennas() > 0;
  if (problem.grant_format() != v1::GRANT_FORMAT_UNSPECIFIED) return Ignored("grant_format", 5);
  if (problem.sinr_mapping() != v1::SINR_MAPPING_UNSPECIFIED) return Ignored("sinr_mapping", 4);
  if (has_antennas && sent.num_beams() == 0) return Ignored("num_antennas", 3);
  if (problem.has_mcs_table() && sent.user_mcs_size() == 0) return Ignored("mcs_table", 2);
  if (!problem.has_mcs_table() && problem.retransmissions_size() > 0) {
    return Ignored("retransmissions", 3);  // or it would have refused them
  }
  if (!FollowsRetransmissions(problem, response)) return Ignored("retransmissions", 3);
  const int residuals = problem.residual_interference_size();
  if (residuals > 1 && residuals != response.user_rate_size()) {
    return Ignored("residual_interference", 2);  // or it would have refused it
  }
  if (!problem.has_mcs_table() && !has_antennas && OverstatesSinr(problem, sent)) {
    return Ignored(problem.evm() != 0 ? "evm" : "residual_interference", 2);
  }
  return "";
}

}  // namespace mcnoma
