// A multigrid hierarchy for a symmetric system, which follows the active set as multigrid/hierarchy.hpp does:
// components that are out truncate the coarse basis functions, and only rows near a change are recomputed.
#pragma once
#include <deque>
#include <numeric>
#include <optional>
#include <utility>

#include "common/interrupt.hpp"
#include "node_coarsening.hpp"
#include "skyline.hpp"

namespace ncp {

template <int B>
class NodeHierarchy {
public:
    using Level = NodeLevel<B>;
    using Exact = typename Level::Exact;
    std::deque<Level> levels{1};

    // After the finest level's blocks and masks are set.
    void coarsen(const Machine& machine, Interrupt& interrupt) {
        // The coarsest level is factored again whenever the active set moves, for so much work for each
        // block.
        const double budget = 100.0 * levels[0].pattern.entries();
        // A level that keeps more of the nodes costs more than it gains.
        constexpr double SLOWEST_COARSENING = 0.7;
        const int threads = machine.threads;
        scratch.resize(threads);
        for (Level* fine = &levels[0];; fine = &levels.back()) {
            interrupt.after_work(1e3 * fine->pattern.entries());
            if (levels.size() > 1 && direct.emplace(fine->pattern).operations <= budget)
                return direct->factor(machine, *fine);
            direct.reset();
            const NodeCoarsening split(*fine);
            if (split.count == 0 || split.count > SLOWEST_COARSENING * fine->size()) return;
            fine->interpolation = split.interpolation();
            fine->restriction = transposed(fine->interpolation, split.count);
            Csr pattern = coarse_pattern(*fine);
            if (pattern.rows == 0) return;
            levels.emplace_back().pattern = std::move(pattern);
            levels.back().arrange(threads);
            std::vector<int> all(split.count);
            std::iota(all.begin(), all.end(), 0);
            recompute(levels.size() - 1, all, threads);
        }
    }

    // After the masks of these nodes of the finest level have changed. Consumes the list.
    void truncate(const Machine& machine, std::vector<int>& rows) {
        const Csr& a = levels[0].pattern;
        for (size_t k = 0, changed = rows.size(); k < changed; ++k) {
            const int i = rows[k];
            levels[0].invert_diagonal(i);
            rows.insert(rows.end(), &a.index[a.start[i]], a.index.data() + a.start[i + 1]);
        }
        for (size_t l = 1; l < levels.size(); ++l) {
            const Transfer& p = levels[l - 1].interpolation;
            std::vector<char> is_affected(levels[l].size());
            for (int i : rows)
                for (int k = p.start[i]; k < p.start[i + 1]; ++k) is_affected[p.index[k]] = true;
            rows.clear();
            for (int i = 0; i < levels[l].size(); ++i)
                if (is_affected[i]) rows.push_back(i);
            recompute(l, rows, machine.threads);
        }
        if (direct) direct->factor(machine, levels.back());
        rows.clear();
    }

    // From the level's b to its x.
    void cycle(const Machine& machine, size_t l) {
        Level& fine = levels[l];
        const bool is_last = l + 1 == levels.size();
        if (is_last && direct) return direct->solve(machine, fine);
        fine.presmooth(machine.threads);
        if (!is_last) {
            Level& coarse = levels[l + 1];
            fine.find_presmoothed_residual(machine.threads);
            transfer(machine, fine.restriction, fine.residual, [&](int i, Quad sum) { coarse.b[i] = sum; });
            cycle(machine, l + 1);
            transfer(machine, fine.interpolation, coarse.x,
                     [&](int i, Quad sum) { fine.x[i] += sum * fine.masks[i]; });
        }
        fine.postsmooth(machine.threads);
    }

private:
    // A sparse row of blocks, summed term by term.
    struct alignas(64) Scratch {
        std::vector<int> fine_place, coarse_place, columns;
        std::vector<Exact> sums;
    };
    std::vector<Scratch> scratch;
    std::optional<Skyline<B>> direct;

    template <class Store>
    static void transfer(const Machine& machine, const Transfer& m, const Buffer<Quad>& v, Store store) {
        for_blocks(m.rows, machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                Quad sum = {};
                for (int k = m.start[i]; k < m.start[i + 1]; ++k) sum += m.value[k] * v[m.index[k]];
                store(i, sum);
            }
        });
    }

    // Empty if it would have more entries than the level above.
    static Csr coarse_pattern(const Level& fine) {
        const Csr& a = fine.pattern;
        const Transfer &r = fine.restriction, &p = fine.interpolation;
        std::vector<int> near(a.rows, -1), seen(r.rows, -1);
        return build_rows<double>(r.rows, 1, a.entries() / 2, 2 * size_t(a.entries()),
                                  [&](int, int i, auto& out) {
                                      const auto reach = [&](int j) {
                                          if (std::exchange(near[j], i) == i) return;
                                          out.make_room(p.start[j + 1] - p.start[j]);
                                          for (int k = p.start[j]; k < p.start[j + 1]; ++k)
                                              if (std::exchange(seen[p.index[k]], i) != i)
                                                  out.put(p.index[k], 0);
                                      };
                                      for (int k = r.start[i]; k < r.start[i + 1]; ++k)
                                          for (int m = a.start[r.index[k]]; m < a.start[r.index[k] + 1]; ++m)
                                              reach(a.index[m]);
                                  });
    }

    void recompute(size_t l, const std::vector<int>& rows, int threads) {
        constexpr int BATCH = 64;
        const Level& fine = levels[l - 1];
        const int count = rows.size(), team = std::min<int>(count < 4 * BATCH ? 1 : threads, scratch.size());
        // Room for the widest row, so that the threads do not allocate.
        size_t widest = 0;
        for (int i : rows) {
            size_t width = 0;
            for (int k = fine.restriction.start[i]; k < fine.restriction.start[i + 1]; ++k)
                width += fine.pattern.start[fine.restriction.index[k] + 1] -
                         fine.pattern.start[fine.restriction.index[k]];
            widest = std::max(widest, std::min<size_t>(width, fine.size()));
        }
        for (int k = 0; k < team; ++k) {
            scratch[k].fine_place.resize(levels[0].size(), -1);
            scratch[k].coarse_place.resize(levels[1].size());
            scratch[k].columns.reserve(widest);
            scratch[k].sums.reserve(widest);
        }
        for_tasks_of_members((count + BATCH - 1) / BATCH, team, [&](int task, int member) {
            for (int k = task * BATCH; k < std::min(count, (task + 1) * BATCH); ++k)
                galerkin_row(fine, levels[l], rows[k], scratch[member]);
        });
    }

    static bool is_whole(Quad mask) { return mask[0] + mask[1] + mask[2] == B; }

    // Row i of R A P, without the components of A that are out.
    static void galerkin_row(const Level& fine, Level& coarse, int i, Scratch& own) {
        const Csr& a = fine.pattern;
        const Transfer &r = fine.restriction, &p = fine.interpolation;
        for (int k = r.start[i]; k < r.start[i + 1]; ++k) {
            const int row = r.index[k];
            double weights[B * B];
            for (int e = 0; e < B * B; ++e) weights[e] = r.value[k] * fine.masks[row][e % B];
            for (int m = a.start[row]; m < a.start[row + 1]; ++m) {
                int& at = own.fine_place[a.index[m]];
                if (at < 0) {
                    at = own.columns.size();
                    own.columns.push_back(a.index[m]);
                    own.sums.emplace_back();
                }
                double* __restrict sum = own.sums[at].at;
                for (int e = 0; e < B * B; ++e) sum[e] += weights[e] * fine.exact[m].at[e];
            }
        }
        for (int m = coarse.pattern.start[i]; m < coarse.pattern.start[i + 1]; ++m) {
            own.coarse_place[coarse.pattern.index[m]] = m;
            coarse.exact[m] = {};
        }
        for (size_t at = 0; at < own.columns.size(); ++at) {
            const int j = own.columns[at];
            Exact sum = own.sums[at];
            own.fine_place[j] = -1;
            if (!is_whole(fine.masks[j]))
                for (int e = 0; e < B * B; ++e) sum.at[e] *= fine.masks[j][e / B];
            for (int k = p.start[j]; k < p.start[j + 1]; ++k)
                coarse.exact[own.coarse_place[p.index[k]]].add(p.value[k], sum);
        }
        own.columns.clear();
        own.sums.clear();
        coarse.round_row(i);
        coarse.invert_diagonal(i);
    }
};

}  // namespace ncp
