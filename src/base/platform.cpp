#include "base/platform.hpp"

#include <algorithm>
#include <thread>

#ifdef __linux__
#include <sched.h>
#include <sys/mman.h>

#include <fstream>
#endif

namespace deltaemg {

void advise_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#ifdef __linux__
  ::madvise(start, bytes, MADV_HUGEPAGE);
#endif
}

std::size_t usable_cores() {
  static const std::size_t cores = [] {
    std::size_t count = std::thread::hardware_concurrency();
#ifdef __linux__
    cpu_set_t allowed;
    if (::sched_getaffinity(0, sizeof allowed, &allowed) == 0) count = CPU_COUNT(&allowed);
    std::size_t quota = 0;
    std::size_t period = 0;
    if (std::ifstream("/sys/fs/cgroup/cpu.max") >> quota >> period && period > 0) {
      count = std::min(count, (quota + period - 1) / period);
    }
#endif
    return std::max<std::size_t>(count, 1);
  }();
  return cores;
}

}  // namespace deltaemg
