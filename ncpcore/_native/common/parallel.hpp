// Loops over fixed blocks. Blocks do not depend on the thread count, so neither do sums.
#pragma once
#include <algorithm>
#include <cstddef>
#include <exception>
#include <vector>
#ifdef _OPENMP
#include <omp.h>
#endif

namespace ncp {

constexpr ptrdiff_t BLOCK = 4096;
constexpr ptrdiff_t SMALLEST_THREADED = 4 * BLOCK;

inline int openmp_threads() {
#ifdef _OPENMP
    return omp_get_max_threads();
#else
    return 1;
#endif
}

// Applies to the loops that the calling thread starts.
inline void set_openmp_threads([[maybe_unused]] int threads) {
#ifdef _OPENMP
    omp_set_num_threads(threads);
#endif
}

// When other work holds the cores, a team waits at every barrier for a thread that is not running, and is
// many times slower than one thread. This keeps account of what teams gain, and rests them after a loss.
class TeamAccount {
public:
    bool is_resting(double now) const { return now < resting_until; }

    void record(double work, double start, double end) {
        balance = std::min(balance + work - (end - start), MOST_CREDIT);
        if (balance < -MOST_DEBT) {
            balance = 0;
            resting_until = end + REST;
        }
    }

private:
    static constexpr double MOST_CREDIT = 0.01, MOST_DEBT = 0.005, REST = 0.15;  // seconds
    double balance = 0, resting_until = 0;
};

inline thread_local TeamAccount team_account;

// Calls body(task, member), where `member` is below `threads`, and no two threads have it at one time.
// OpenMP's own thread number would not do: where this runs alone, that belongs to the caller's team.
template <class Body>
void for_tasks_of_members(ptrdiff_t count, [[maybe_unused]] int threads, Body body) {
#ifdef _OPENMP
    if (double start; threads > 1 && count > 1 && !team_account.is_resting(start = omp_get_wtime())) {
        double work = 0;
        std::exception_ptr failure;  // such as a lack of memory, which must not leave the parallel region
#pragma omp parallel num_threads(threads) reduction(+ : work)
        {
            const double own_start = omp_get_wtime();
#pragma omp for schedule(guided) nowait
            for (ptrdiff_t task = 0; task < count; ++task) {
                try {
                    body(task, omp_get_thread_num());
                } catch (...) {
#pragma omp critical(ncp_failure)
                    failure = std::current_exception();
                }
            }
            work = omp_get_wtime() - own_start;
        }
        if (failure) std::rethrow_exception(failure);
        return team_account.record(work, start, omp_get_wtime());
    }
#endif
    for (ptrdiff_t task = 0; task < count; ++task) body(task, 0);
}

template <class Body>
void for_tasks(ptrdiff_t count, int threads, Body body) {
    for_tasks_of_members(count, threads, [&](ptrdiff_t task, int) { body(task); });
}

inline ptrdiff_t block_count(ptrdiff_t n) { return (n + BLOCK - 1) / BLOCK; }

template <class Body>
void for_blocks(ptrdiff_t n, int threads, Body body) {
    if (n <= BLOCK) return body(0, n);
    for_tasks(block_count(n), n < SMALLEST_THREADED ? 1 : threads,
              [&](ptrdiff_t k) { body(k * BLOCK, std::min(n, (k + 1) * BLOCK)); });
}

template <class Body, class Combine>
auto reduce_blocks(ptrdiff_t n, int threads, Body body, Combine combine) {
    if (n <= BLOCK) return body(0, n);
    std::vector<decltype(body(0, n))> parts(block_count(n));
    for_blocks(n, threads, [&](ptrdiff_t begin, ptrdiff_t end) { parts[begin / BLOCK] = body(begin, end); });
    auto total = parts[0];
    for (size_t k = 1; k < parts.size(); ++k) total = combine(total, parts[k]);
    return total;
}

template <class Body>
auto sum_blocks(ptrdiff_t n, int threads, Body body) {
    return reduce_blocks(n, threads, body, [](auto a, auto b) { return a + b; });
}

template <class Body>
double max_blocks(ptrdiff_t n, int threads, Body body) {
    return reduce_blocks(n, threads, body, [](double a, double b) { return std::max(a, b); });
}

}  // namespace ncp
