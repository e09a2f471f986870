// Large uninitialised buffers.
#pragma once
#include <algorithm>
#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <vector>
#ifdef __linux__
#include <sys/mman.h>
#endif

namespace ncp {

constexpr size_t HUGE_PAGE = size_t(1) << 21;

inline char* aligned(size_t alignment, size_t bytes) {
    void* memory = nullptr;
    if (posix_memalign(&memory, alignment, bytes)) throw std::bad_alloc();
    return static_cast<char*>(memory);
}

// Vectors that all began on a huge page's edge would compete for the same few places in every cache.
inline size_t next_stagger() {
    constexpr size_t STEP = 4096 + 7 * 64, TURNS = 32;
    static std::atomic<size_t> count{0};
    return count++ % TURNS * STEP;
}

// Faulting in small pages costs more than the arithmetic done on them, so large buffers ask for huge ones.
template <class T>
struct HugePageAllocator {
    using value_type = T;
    HugePageAllocator() = default;
    template <class U>
    HugePageAllocator(const HugePageAllocator<U>&) {}

    T* allocate(size_t count) {
        const size_t bytes = count * sizeof(T);
        if (bytes < HUGE_PAGE) return reinterpret_cast<T*>(aligned(64, bytes));
        const size_t offset = next_stagger();
        // A last page that is half used or more is worth having whole.
        const size_t size =
            std::max(offset + bytes, (offset + bytes + HUGE_PAGE / 2) / HUGE_PAGE * HUGE_PAGE);
        char* memory = aligned(HUGE_PAGE, size);
#ifdef MADV_HUGEPAGE
        madvise(memory, size, MADV_HUGEPAGE);
#endif
        return reinterpret_cast<T*>(memory + offset);
    }

    void deallocate(T* memory, size_t count) {
        const size_t offset =
            count * sizeof(T) < HUGE_PAGE ? 0 : reinterpret_cast<uintptr_t>(memory) % HUGE_PAGE;
        std::free(reinterpret_cast<char*>(memory) - offset);
    }

    template <class U>
    void construct(U*) {}
    template <class U>
    void construct(U* where, const U& value) {
        *where = value;
    }

    bool operator==(const HugePageAllocator&) const { return true; }
    bool operator!=(const HugePageAllocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, HugePageAllocator<T>>;

}  // namespace ncp
