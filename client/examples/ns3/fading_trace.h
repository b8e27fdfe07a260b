// A file for ns-3's TraceFadingLossModel, which Debian ships without one.
#pragma once

#include <filesystem>

// Pedestrians at 3 km/h, in Rayleigh fading with an exponential delay profile. The file is removed
// with the object.
class FadingTrace {
 public:
  static constexpr int kSamples = 10000;  // one a millisecond

  explicit FadingTrace(int resource_blocks);
  ~FadingTrace() { std::filesystem::remove(path_); }

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};
