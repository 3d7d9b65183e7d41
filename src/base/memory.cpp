#include "base/memory.hpp"

#include <sys/mman.h>

#include <cstdint>
#include <new>

#include "base/platform.hpp"

namespace deltaemg {
namespace {

std::shared_ptr<std::byte> map(std::size_t bytes, int protection, int flags, int descriptor) {
  void* start = ::mmap(nullptr, bytes, protection, flags, descriptor, 0);
  if (start == MAP_FAILED) return nullptr;
  return {static_cast<std::byte*>(start), [bytes](std::byte* data) { ::munmap(data, bytes); }};
}

}  // namespace

std::shared_ptr<std::byte> allocate(std::size_t bytes) {
  if (bytes < kHugePage) {
    constexpr std::align_val_t kAlignment{kCacheLine};
    void* start = std::memset(::operator new(bytes, kAlignment), 0, bytes);
    return {static_cast<std::byte*>(start),
            [](std::byte* data) { ::operator delete (data, std::align_val_t{kCacheLine}); }};
  }
  const auto region =
      map(bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  if (!region) throw std::bad_alloc();
  const auto address = reinterpret_cast<std::uintptr_t>(region.get());
  std::byte* start = region.get() + (round_up(address, kHugePage) - address);
  advise_huge_pages(start, bytes);
  return {region, start};
}

std::shared_ptr<std::byte> map_file(int descriptor, std::size_t bytes) {
  return map(bytes, PROT_READ, MAP_SHARED, descriptor);
}

}  // namespace deltaemg
