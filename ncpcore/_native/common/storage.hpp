// Large uninitialised buffers.
#pragma once
#include <cstdlib>
#include <new>
#include <vector>
#ifdef __linux__
#include <sys/mman.h>
#endif

namespace ncp {

// Faulting in small pages costs more than the arithmetic done on them, so large buffers ask for huge ones.
template <class T>
struct HugePageAllocator {
    using value_type = T;
    HugePageAllocator() = default;
    template <class U>
    HugePageAllocator(const HugePageAllocator<U>&) {}

    T* allocate(size_t count) {
        constexpr size_t HUGE_PAGE = size_t(1) << 21;
        const size_t bytes = count * sizeof(T);
        void* memory = nullptr;
        if (posix_memalign(&memory, bytes >= HUGE_PAGE ? HUGE_PAGE : 64, bytes)) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (bytes >= HUGE_PAGE) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
        return static_cast<T*>(memory);
    }
    void deallocate(T* memory, size_t) { std::free(memory); }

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
