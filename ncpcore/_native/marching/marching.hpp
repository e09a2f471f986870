// Spreads a batch of options over threads.
#pragma once
#include "common/storage.hpp"
#include "common/threaded.hpp"

namespace ncp {

template <class Batch>
void march(const Machine& machine, const Batch& batch, ptrdiff_t options,
           void (*kernel)(const Batch&, ptrdiff_t, ptrdiff_t, double*), int group) {
    const ptrdiff_t groups = (options + group - 1) / group, each = ptrdiff_t(batch.nodes) * SCRATCH_PER_NODE;
    const int threads =
        double(groups) * batch.nodes * batch.steps < 2e4 ? 1 : std::min<ptrdiff_t>(machine.threads, groups);
    Buffer<double> scratch(each * std::max(threads, 1));
    for_tasks(groups, threads, [&](ptrdiff_t k) {
        kernel(batch, k * group, std::min(options, (k + 1) * group),
               &scratch[threads > 1 ? each * thread_index() : 0]);
    });
}

inline void march(const Machine& machine, const PlainPuts& batch, ptrdiff_t options) {
    march(machine, batch, options, machine.kernels->march_plain, INTERLEAVED * MOST_LANES);
}

inline void march(const Machine& machine, const GeneralPuts& batch, ptrdiff_t options) {
    march(machine, batch, options, machine.kernels->march_general, MOST_LANES);
}

}  // namespace ncp
