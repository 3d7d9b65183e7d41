// Fails allocations in turn. This replaces the whole test program's operator new.
#include <gtest/gtest.h>

#include <atomic>
#include <cstdlib>
#include <new>

#include "support/oracle.hpp"

namespace {

/// While this is not negative, it counts down to the allocation that fails.
std::atomic<long> allocations_left{-1};

[[gnu::noinline]] void* allocate(std::size_t size, std::size_t alignment) {
  void* memory = nullptr;
  const bool fails = allocations_left >= 0 && allocations_left-- == 0;
  if (fails || ::posix_memalign(&memory, alignment, size > 0 ? size : 1) != 0)
    throw std::bad_alloc();
  return memory;
}

[[gnu::noinline]] void release(void* memory) { std::free(memory); }

}  // namespace

void* operator new(std::size_t size) { return allocate(size, 16); }
void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return std::malloc(size);
}
void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* memory) noexcept { release(memory); }
void operator delete(void* memory, std::size_t /*size*/) noexcept { release(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { release(memory); }
void operator delete(void* memory, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  release(memory);
}

namespace deltaemg::test {
namespace {

struct Outcome {
  bool ran_out;
  bool threw;
};

template <class Call>
Outcome with_allocations(long count, Call call) {
  allocations_left = count;
  bool threw = false;
  try {
    call();
  } catch (const std::bad_alloc&) {
    threw = true;
  }
  return {allocations_left.exchange(-1) < 0, threw};
}

TEST(OutOfMemory, ABuildThrows) {
  const Matrix rows = gaussian(60, 4, 1);
  long count = 0;
  for (;; count += 1 + count / 20) {
    const Outcome outcome =
        with_allocations(count, [&] { return Index::build(rows.view(), {.threads = 2}); });
    if (!outcome.ran_out) break;
    ASSERT_TRUE(outcome.threw) << count;
  }
  EXPECT_GT(count, 100);
}

TEST(OutOfMemory, AChangeIsWholeOrAbsent) {
  const Matrix first = gaussian(50, 4, 1).mapped(9, 99).rounded();
  const Matrix more = gaussian(12, 4, 2);
  const std::vector<Id> ids = id_range(42, 12);
  for (const Kind kind : kKinds) {
    const std::string saved = Index::build(first.view(), {.kind = kind}).serialize();
    for (long count = 0;; count += 1 + count / 60) {
      Index index = Index::deserialize(saved);
      Model model(first, Metric::l2);
      const Outcome outcome =
          with_allocations(count, [&] { index.add(more.view(), {ids}, {.threads = 1}); });
      if (!outcome.threw) model.add(more, ids);
      if (!with_allocations(count, [&] { index.remove(ids, {.threads = 1}); }).threw) {
        for (const Id id : ids) model.vectors.erase(id);
      }
      index = Index::deserialize(index.serialize());
      ASSERT_EQ(index.size(), model.vectors.size()) << count;
      ASSERT_NEAR(grade(model, more, index.search(more.view(), {.k = 70})).recall, 1, 1e-9)
          << count;
      index.add(more.view());
      ASSERT_EQ(graph_fault(index), "") << count;
      if (!outcome.ran_out) break;
    }
  }
}

}  // namespace
}  // namespace deltaemg::test
