#include <array>
#include <cstdlib>
#include <string>
#include <string_view>

#include "deltaemg/error.hpp"
#include "kernels/kernels.hpp"

namespace deltaemg {
namespace {

constexpr std::array kBestFirst{"avx512", "avx2", "neon", "scalar"};

const Kernels& choose() {
  const char* forced = std::getenv("DELTAEMG_ISA");
  const bool is_forced = forced != nullptr && *forced != '\0';
  std::string usable;
  for (const char* name : kBestFirst) {
    const Kernels* found = find_kernels(name);
    if (found == nullptr) continue;
    if (!is_forced || std::string_view(forced) == name) return *found;
    usable += usable.empty() ? "" : ", ";
    usable += name;
  }
  throw InvalidArgument("DELTAEMG_ISA is '" + std::string(is_forced ? forced : "") +
                        "', but this processor runs only: " + usable);
}

}  // namespace

const Kernels* find_kernels(const char* name) {
  const std::string_view wanted = name;
#if defined(__x86_64__)
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
  if (wanted == "avx512" && avx2 && avx512) return &kAvx512Kernels;
  if (wanted == "avx2" && avx2) return &kAvx2Kernels;
#elif defined(__aarch64__)
  if (wanted == "neon") return &kNeonKernels;
#endif
  return wanted == "scalar" ? &kScalarKernels : nullptr;
}

const Kernels& kernels() {
  static const Kernels& chosen = choose();
  return chosen;
}

}  // namespace deltaemg
