// Marches a batch of options from their expiry to today, one in each lane. common/march.hpp has the equation.
#pragma once
#include "boundary.hpp"
#include "tridiagonal.hpp"

namespace {

// G vectors are interleaved, since each sweep is a chain of dependent operations.
template <int G>
class Marcher {
public:
    Marcher(const ncp::Timetable& table, const ncp::Batch& batch, int first, double* scratch)
        : table(table), batch(batch), first(first), n(table.nodes) {
        shape = (Row*)scratch;
        u = shape + n;
        old = u + n;
        source = old + n;
        spare = (vec*)(source + n);
    }

    void run() {
        int row = 0, step = 0;
        for (int s = 0; s < table.stage_count; ++s) {
            const ncp::Stage& stage = table.stages[s];
            for (int g = 0; g < G; ++g) s ? pass_event(s - 1, row, g) : start(g);
            for (int i = 0; i < n; ++i)
                for (int g = 0; g < G; ++g) old[i][g] = u[i][g];
            for (int k = 0; k < stage.steps; ++k) advance(step++, ++row);
            ++row;
        }
        report();
    }

private:
    using Row = vec[G];
    const ncp::Timetable& table;
    const ncp::Batch& batch;
    int first, n;
    Row *shape, *u, *old, *source;
    vec* spare;
    Obstacle obstacle[G];
    vec worthless[G];
    Boundary<G> boundary[G];

    vec lanes(const double* rows, ptrdiff_t row, int g) const {
        return load(rows + row * ncp::BATCH + first + g * LANES);
    }
    static Column<G> column(Row* rows, int g) { return {&rows[0][g]}; }

    void set_shape(int g, double zoom) {
        obstacle[g].width = zoom * lanes(batch.widths, 0, g);
        for (int i = n / 2; i < n; ++i) {
            shape[i][g] = exp(obstacle[g].width * table.x[i]);
            shape[n - 1 - i][g] = 1.0 / shape[i][g];
        }
    }

    void set_obstacle(int row, int g) {
        obstacle[g].level = exp(lanes(batch.log_levels, row, g));
        obstacle[g].slope = exp(lanes(batch.log_slopes, row, g));
    }

    void start(int g) {
        boundary[g].is_rough = table.exercise == ncp::BETWEEN_BOUNDARIES;
        set_shape(g, table.stages[0].zoom);
        set_obstacle(0, g);
        const vec level = obstacle[g].level, raised = level * lanes(batch.raised, 0, g);
        worthless[g] = min(level, raised);
        const vec slope = obstacle[g].slope * lanes(batch.steepened, 0, g);
        for (int i = 0; i < n; ++i) u[i][g] = old[i][g] = vec{};
        take_maximum(n, column(u, g), [&](int i) { return raised - slope * shape[i][g]; });
        boundary[g].is_rough |= any_below(slope, obstacle[g].slope);
        if (!any_below(level, raised)) return;
        boundary[g].is_rough = true;
        // The spot cannot fall below zero.
        take_maximum(n, column(old, g), [&](int i) { return (raised - level) - slope * shape[i][g]; });
        for (int i = 0; i < n; ++i) u[i][g] -= old[i][g];
    }

    void exercise(int g) {
        const Obstacle& o = obstacle[g];
        take_maximum(n, column(u, g), [&](int i) { return o.level - o.slope * shape[i][g]; });
        worthless[g] = max(worthless[g], o.level);
    }

    // At the earlier end of stage s. An exercise date comes after its dividend; an American one before it
    // too.
    void pass_event(int s, int row, int g) {
        const ncp::Stage &later = table.stages[s], &earlier = table.stages[s + 1];
        if (later.allows_exercise) exercise(g);
        const vec width_after = obstacle[g].width;
        set_obstacle(row, g);
        if (earlier.zoom != later.zoom) set_shape(g, earlier.zoom);
        if (!later.pays && earlier.zoom == later.zoom) return;
        boundary[g].is_rough = true;
        const Dividend dividend{lanes(batch.signs, 0, g),
                                lanes(batch.drops, s, g),
                                lanes(batch.shifts, s, g),
                                obstacle[g].width,
                                width_after,
                                worthless[g]};
        undo_dividend(table, dividend, column(shape, g), column(u, g), column(old, g));
        for (int i = 0; i < n; ++i) u[i][g] = old[i][g];
        if (table.exercise != ncp::AT_DATES) exercise(g);
    }

    // source = the generator of the jumps, for values given by value(i, g).
    template <class Value>
    void apply_jumps(int from, int to, Value value) {
        Row* values = (Row*)spare;
        for (int i = 0; i < n; ++i)
            for (int g = 0; g < G; ++g) values[i][g] = value(i, g);
        // The rows of a band share each load.
        constexpr int ROWS = ncp::JUMP_ROWS;
        for (int i = from / ROWS * ROWS; i < to; i += ROWS) {
            const ncp::JumpBand& band = table.jump_bands[i / ROWS];
            const double* weights = table.jump_matrix + band.start;
            vec sums[ROWS][G] = {};
            for (int j = band.first; j < band.end; ++j, weights += ROWS)
                for (int k = 0; k < ROWS; ++k)
                    for (int g = 0; g < G; ++g) sums[k][g] += weights[k] * values[j][g];
            for (int k = 0; k < ROWS && i + k < to; ++k)
                for (int g = 0; g < G; ++g) source[i + k][g] = sums[k][g] - values[i + k][g];
        }
    }

    // The jumps are explicit, from values extrapolated to the new time. They join `old`, whose weight is
    // returned.
    double add_jumps(const ncp::TimeStep& step) {
        apply_jumps(0, n, [&](int i, int g) { return u[i][g] + step.ratio * (u[i][g] - old[i][g]); });
        const double for_each_clock = step.length > 0 ? step.jumps / step.length : 0;
        for (int i = 0; i < n; ++i) {
            for (int g = 0; g < G; ++g) {
                old[i][g] = step.older * old[i][g] - step.jumps / step.newer * source[i][g];
                source[i][g] *= for_each_clock;
            }
        }
        return 1;
    }

    void advance(int j, int row) {
        const ncp::TimeStep& step = table.steps[j];
        const double older = table.jump_matrix ? add_jumps(step) : step.older;
        const double* variances = table.variances ? table.variances + ptrdiff_t(j) * n : nullptr;
        for (int g = 0; g < G; ++g) {
            set_obstacle(row, g);
            if (table.exercise != ncp::AT_DATES) worthless[g] = max(worthless[g], obstacle[g].level);
        }
        if (table.exercise == ncp::ANYWHERE) {
            solve_anywhere(step, older, variances);
        } else {
            if (!table.factors) ncp::factor_steps<1>(table, j, (ncp::Factor*)spare);
            const ncp::Factor* f = table.factors ? table.factors + ptrdiff_t(j) * n : (ncp::Factor*)spare;
            const bool has_two = table.exercise == ncp::BETWEEN_BOUNDARIES;
            if (has_two) eliminate_upwards(f, older);
            eliminate(f, older);
            int next[G];
            for (int g = 0; g < G; ++g)
                next[g] = table.exercise == ncp::AT_DATES ? 1 : settle(step, row, g, f, variances);
            substitute(f, next);
            for (int g = 0; g < G && has_two; ++g) substitute_downwards(f, g, next[g]);
        }
        Row* const newest = old;
        old = u;
        u = newest;
        if (batch.history)
            for (int i = 0; i < n; ++i) batch.history[ptrdiff_t(j) * n + i] = u[i][0][0];
    }

    void eliminate(const ncp::Factor* __restrict f, double older) {
        const Row* __restrict now = u;
        Row* __restrict out = old;
        vec running[G] = {};
        const auto own = [&](int i, int g)
                             INLINED { return f[i].scale * (now[i][g] - older * out[i][g]) + NOT_SUBNORMAL; };
        // Two nodes at a time halve the chain, which a lone vector waits for. There is an odd number of
        // nodes.
        for (int i = n - 1; i > 0; i -= 2) {
            const double across = f[i - 1].above * f[i].above;
#pragma GCC unroll 4
            for (int g = 0; g < G; ++g) {
                const vec upper = own(i, g), lower = own(i - 1, g) + f[i - 1].above * upper;
                out[i][g] = upper + f[i].above * running[g];
                out[i - 1][g] = running[g] = lower + across * running[g];
            }
        }
        for (int g = 0; g < G; ++g) out[0][g] = own(0, g) + f[0].above * running[g];
    }

    int settle(const ncp::TimeStep& step, int row, int g, const ncp::Factor* f, const double* variances) {
        Obstacle& o = obstacle[g];
        const auto growth = [&](const double* logs) { return lanes(logs, row, g) - lanes(logs, row - 1, g); };
        // A step without diffusion has no parabola, but the signs still tell where waiting loses.
        const double per_clock = step.per_clock > 0 ? step.per_clock : 1e-100;
        const vec convexity = variances || step.per_clock == 0 ? vec{} : 0.5 * o.width * o.width;
        o.income = o.level * growth(batch.log_levels) * per_clock;
        o.cost = o.slope * (growth(batch.log_slopes) * per_clock - convexity);
        return boundary[g].settle(table, f, o, column(shape, g), column(old, g), variances,
                                  table.jump_matrix ? column(source, g) : Column<G>{nullptr});
    }

    void substitute(const ncp::Factor* __restrict f, const int* next) {
        Row* __restrict out = old;
        int common = 1;
        for (int g = 0; g < G; ++g) common = next[g] > common ? next[g] : common;
        vec running[G];
        for (int g = 0; g < G; ++g) {
            running[g] = out[next[g] - 1][g];
            for (int i = next[g]; i < common; ++i)
                out[i][g] = running[g] = out[i][g] + f[i].below * running[g];
        }
        for (int i = common; i < n; ++i) {
#pragma GCC unroll 4
            for (int g = 0; g < G; ++g) out[i][g] = running[g] = out[i][g] + f[i].below * running[g];
        }
    }

    // Below a lower boundary, the sweep must come from the other end (Le Floc'h). The grid is symmetric, so
    // it has the same factors. There are no jumps, and `source` is free.
    void eliminate_upwards(const ncp::Factor* __restrict f, double older) {
        vec running[G] = {};
        for (int i = 0; i < n; ++i) {
            const ncp::Factor& own = f[n - 1 - i];
#pragma GCC unroll 4
            for (int g = 0; g < G; ++g)
                source[i][g] = running[g] =
                    own.scale * (u[i][g] - older * old[i][g]) + NOT_SUBNORMAL + own.above * running[g];
        }
    }

    void substitute_downwards(const ncp::Factor* f, int g, int from) {
        vec running = old[from - 1][g];
        for (int i = from - 2; i >= 0; --i) {
            const vec lifted = max(old[i][g], source[i][g] + f[n - 1 - i].below * running);
            old[i][g] = running = boundary[g].last > double(i) ? lifted : old[i][g];
        }
    }

    // Negative rates can put the exercise region between two boundaries.
    void solve_anywhere(const ncp::TimeStep& step, double older, const double* variances) {
        vec *down = spare, *up = down + n, *rhs = up + n, *floor = rhs + n, *answer = floor + n;
        for (int g = 0; g < G; ++g) {
            for (int i = 0; i < n; ++i) {
                down[i] = all(table.down[i] * (variances ? variances[i] : 1));
                up[i] = all(table.up[i] * (variances ? variances[i] : 1));
                rhs[i] = step.newer * (u[i][g] - older * old[i][g]) + NOT_SUBNORMAL;
                floor[i] = obstacle[g].level - obstacle[g].slope * shape[i][g];
            }
            TridiagonalLcp{n, step.length, down, up, rhs, floor, answer + n, answer + 2 * n}.solve(answer);
            for (int i = 0; i < n; ++i) old[i][g] = answer[i];
        }
    }

    void report() {
        const int middle = n / 2;
        if (table.jump_matrix) apply_jumps(middle, middle + 1, [&](int i, int g) { return u[i][g]; });
        for (int g = 0; g < G; ++g) {
            const auto put = [&](int row, vec value) {
                store(batch.centre + row * ncp::BATCH + first + g * LANES, LANES, value);
            };
            // Differences then see the parabola, and not its corner with the payoff.
            put(0, u[middle - 1][g] + (boundary[g].last == middle - 1.0 ? boundary[g].ghost : vec{}));
            put(1, u[middle][g]);
            put(2, u[middle + 1][g]);
            put(3, table.jump_matrix ? source[middle][g] : vec{});
            for (int i = 0; i < n && batch.profiles; ++i)
                store(batch.profiles + i * ncp::BATCH + first + g * LANES, LANES, u[i][g]);
        }
    }
};

void march(const ncp::Timetable& table, const ncp::Batch& batch, double* scratch) {
    constexpr int G = LANES == 8 ? 2 : 4;
    int first = 0;
    for (; batch.options - first > G / 2 * LANES; first += G * LANES)
        Marcher<G>(table, batch, first, scratch).run();
    if (batch.options - first > LANES) return Marcher<2>(table, batch, first, scratch).run();
    if (first < batch.options) Marcher<1>(table, batch, first, scratch).run();
}

}  // namespace
