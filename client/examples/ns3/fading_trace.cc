#include "fading_trace.h"

#include <unistd.h>

#include <cmath>
#include <complex>
#include <fstream>
#include <random>
#include <vector>

namespace {

constexpr double kDopplerHz = 5.9;  // 3 km/h at 2.12 GHz
constexpr double kDelaySpreadS = 400e-9;
constexpr double kResourceBlockHz = 180e3;
constexpr int kRays = 64;

struct Ray {
  double delay_s, doppler_hz, phase;
};

}  // namespace

FadingTrace::FadingTrace(int resource_blocks) {
  std::string name = std::filesystem::temp_directory_path() / "fading-XXXXXX";
  const int descriptor = mkstemp(name.data());
  if (descriptor < 0) throw std::runtime_error("cannot write " + name + ". Set TMPDIR.");
  close(descriptor);
  path_ = name;

  std::mt19937 random(1);  // each link reads the trace at offsets that ns-3's own seed draws
  std::uniform_real_distribution<double> angle(0, 2 * M_PI);
  std::exponential_distribution<double> delay_s(1 / kDelaySpreadS);
  std::vector<Ray> rays;
  for (int n = 0; n < kRays; ++n) {
    rays.push_back({delay_s(random), kDopplerHz * std::cos(angle(random)), angle(random)});
  }
  std::ofstream file(path_);
  for (int block = 0; block < resource_blocks; ++block) {
    std::vector<std::complex<double>> sums(kSamples);
    for (const Ray& ray : rays) {
      auto wave = std::polar(1.0, ray.phase - 2 * M_PI * ray.delay_s * block * kResourceBlockHz);
      const auto turn = std::polar(1.0, 2 * M_PI * ray.doppler_hz * 1e-3);
      for (auto& sum : sums) sum += wave *= turn;
    }
    for (const auto& sum : sums) file << 10 * std::log10(std::norm(sum) / kRays) << ' ';
    file << '\n';
  }
}
