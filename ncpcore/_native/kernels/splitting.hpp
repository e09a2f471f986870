// Steps of the splitting in common/splitting.hpp.
//
// A row holds one node of all the lines, in `width` vectors. Each lane has a run of neighbouring lines, so
// neighbours lie in the same lane of the next vector, and no solve needs a transposition.
#pragma once
#include "common/splitting.hpp"
#include "tridiagonal.hpp"

namespace {

// Each lane takes its lower or upper neighbour's entry.
INLINE vec from_lane_below(vec x) {
    vec moved = {};
    for (int k = 1; k < LANES; ++k) moved[k] = x[k - 1];
    return moved;
}

INLINE vec from_lane_above(vec x) {
    vec moved = {};
    for (int k = 1; k < LANES; ++k) moved[k - 1] = x[k];
    return moved;
}

// Solves with 1 - implicit A2. Each lane sweeps its own run from zero, and then adds what it would have
// inherited from the other lanes (Wang's partition method).
struct AcrossLines {
    struct Sweep {
        vec factor, inherited;  // the weights of the last line, and of the line before the run
    };
    int width;
    Sweep *forward, *backward;
    vec* scale;
    vec from_below[LANES], from_above[LANES];  // what each lane's last value hands on

    void factor(const ncp::SplitLine* lines, int count, double implicit) {
        double inverse = 0, last_up = 0;
        for (int k = 0, line = 0; k < LANES; ++k) {
            for (int j = 0; j < width; ++j, ++line) {
                const double down = line < count ? implicit * lines[line].down : 0;
                const double up = line < count ? implicit * lines[line].up : 0;
                forward[j].factor[k] = down * inverse;
                scale[j][k] = inverse = 1 / (1 + down + up - down * inverse * last_up);
                backward[j].factor[k] = (last_up = up) * inverse;
            }
        }
        vec upwards = all(1), downwards = all(1);
        for (int j = 0, back = width - 1; j < width; ++j, --back) {
            forward[j].inherited = upwards = unless_tiny(upwards * forward[j].factor);
            backward[back].inherited = downwards = unless_tiny(downwards * backward[back].factor);
        }
        for (int k = 0; k < LANES; ++k) {
            double weights[LANES] = {}, weight = 1;
            for (int to = k + 1; to < LANES; weight *= upwards[to++]) weights[to] = weight;
            from_below[k] = unless_tiny(load(weights));
            double others[LANES] = {};
            weight = 1;
            for (int to = k - 1; to >= 0; weight *= downwards[to--]) others[to] = weight;
            from_above[k] = unless_tiny(load(others));
        }
    }

    // The rows have been swept forward within the lanes. Several go together, since each is a chain of
    // dependent operations. Calls take(row, solution) for each, with the solution as a function of j.
    template <int ROWS, class Take>
    INLINE void finish(vec* __restrict rows, Take take) const {
        const int w = width;
        vec inherited[ROWS], running[ROWS] = {};
        for (int r = 0; r < ROWS; ++r) inherited[r] = handed_on(from_below, rows[r * w + w - 1]);
        for (int j = w - 1; j >= 0; --j) {
            const vec own = scale[j], of_inherited = forward[j].inherited, of_last = backward[j].factor;
#pragma GCC unroll 4
            for (int r = 0; r < ROWS; ++r)
                rows[r * w + j] = running[r] =
                    of_last * running[r] + own * (rows[r * w + j] + of_inherited * inherited[r]);
        }
#pragma GCC unroll 4
        for (int r = 0; r < ROWS; ++r) {
            const vec returned = handed_on(from_above, running[r]);
            take(r, [&](int j) INLINED { return rows[r * w + j] + backward[j].inherited * returned; });
        }
    }

private:
    static vec unless_tiny(vec x) { return abs(x) < 1e-50 ? vec{} : x; }

    static INLINE vec handed_on(const vec* weights, vec last) {
        vec even = {}, odd = {};
        for (int k = 0; k < LANES; k += 2) {
            even += weights[k] * last[k];
            odd += weights[k + 1] * last[k + 1];
        }
        return even + odd;
    }
};

// HAS_VOLS: whether the stage has `vols`, and so perhaps a drift.
template <bool HAS_VOLS>
class Splitter {
public:
    Splitter(const ncp::SplitStage& stage, double* scratch)
        : stage(stage), n(stage.node_count), width((stage.line_count + LANES - 1) / LANES) {
        vec* free = (vec*)((uintptr_t(scratch) + 63) / 64 * 64);
        const auto take = [&](ptrdiff_t rows) { return (free += rows * width) - rows * width; };
        u = take(n), change = take(n), right = take(n), scale = take(n), row = take(TOGETHER);
        lines = (Line*)take(sizeof(Line) / sizeof(vec));
        across.width = width;
        across.forward = (AcrossLines::Sweep*)take(2);
        across.backward = (AcrossLines::Sweep*)take(2);
        across.scale = take(1);
        spare = free;
        for_lines([&](int j, int k, int line) {
            const ncp::SplitLine own = line < stage.line_count ? stage.lines[line] : ncp::SplitLine{};
            lines[j].vol[k] = HAS_VOLS ? own.vol : own.vol * own.vol;
            lines[j].down[k] = own.down, lines[j].up[k] = own.up;
            lines[j].mixed_down[k] = own.mixed_down, lines[j].mixed_up[k] = own.mixed_up;
            lines[j].damping[k] = own.damping;
        });
    }

    // Both are by node and line. The history has room for the kept steps.
    void run(const double* values, double* history) {
        const int count = stage.line_count;
        for (int i = 0; i < n; ++i) {
            for_lines([&](int j, int k, int line) {
                u[i * width + j][k] = values[i * count + (line < count ? line : count - 1)];
            });
        }
        for (int i = 0; i < n * width; ++i) right[i] = u[i];
        for (int s = 0; s < stage.step_count; ++s) {
            advance(s);
            for (int i = 0; i < n && s >= stage.step_count - stage.kept_steps; ++i, history += count)
                for (int line = 0, k = 0; line < count; ++k)
                    for (int j = 0; j < width && line < count; ++j) history[line++] = u[i * width + j][k];
        }
    }

private:
    static constexpr int TOGETHER = 4;
    struct Line {
        vec vol;  // its square without HAS_VOLS
        vec down, up, mixed_down, mixed_up, damping;
    };

    // The neighbours' weights in A1 at one node, times a length of time.
    struct Along {
        double half_down, half_up, drift_down, drift_up, vol, least_variance;

        INLINE vec variance(const Line& line) const {
            if (!HAS_VOLS) return line.vol;
            return max((line.vol + vol) * (line.vol + vol), all(least_variance));
        }
        // In the implicit matrix.
        INLINE vec down(const Line& line) const { return weight(line, half_down, drift_down); }
        INLINE vec up(const Line& line) const { return weight(line, half_up, drift_up); }
        INLINE vec weight(const Line& line, double half, double drift) const {
            const vec by_variance = (variance(line) + line.damping) * half;
            return HAS_VOLS ? by_variance + drift : by_variance;
        }
    };

    // Of the explicit terms. Those along the lines are beside the implicit part.
    struct Weights {
        double mixed, across, along;
        double multiplier, last_along;  // of the last step's
    };

    const ncp::SplitStage& stage;
    const int n, width;
    vec *u, *change, *right, *scale, *row, *spare;
    Line* lines;
    AcrossLines across;
    ncp::SplitStep step = {};
    Weights predictor, corrector;
    const double* vols = nullptr;

    template <class Visit>
    INLINE void for_lines(Visit visit) const {
        for (int k = 0; k < LANES; ++k)
            for (int j = 0; j < width; ++j) visit(j, k, k * width + j);
    }

    // Where the drift would make a weight negative, the variance is raised: that is upwinding.
    INLINE Along along(int i) const {
        const ncp::SplitNode& node = stage.nodes[i];
        const double length = step.implicit_share * step.length;
        if (!HAS_VOLS) return {length * node.half_down, length * node.half_up, 0, 0, 0, 0};
        const double down = step.drift * node.drift_down, up = step.drift * node.drift_up;
        const double least = down < 0 ? -down / node.half_down : up < 0 ? -up / node.half_up : 0;
        return {length * node.half_down, length * node.half_up, length * down, length * up, vols[i], least};
    }

    INLINE double floor(int i) const {
        if (stage.exercise == ncp::AT_DATES) return -HUGE_VAL;
        return step.level * stage.nodes[i].payoff - step.slope * stage.nodes[i].spot;
    }

    void advance(int s) {
        const ncp::SplitStep last = step;
        step = stage.steps[s];
        const double length = step.length, share = step.implicit_share;
        predictor = {length, length, 1 / share, s ? length / last.length : 0,
                     last.implicit_share * last.length / (share * length)};
        corrector = {length / 2, (0.5 - share) * length, (0.5 - share) / share, 0, 0};
        if (HAS_VOLS) vols = stage.vols + ptrdiff_t(s) * n;
        across.factor(stage.lines, stage.line_count, share * length);
        eliminate<true>(u, change);
        if (share == 1) return substitute(change, [&](int at, vec own) INLINED { u[at] = own; });
        substitute(change, [&](int at, vec own) INLINED { change[at] = own - u[at]; });
        eliminate<false>(change, u);
        substitute(u, [&](int at, vec own) INLINED { u[at] = own; });
    }

    // From the last node down: the explicit part, the solve across the lines, and the elimination along them.
    // The predictor applies the operators to u, and the corrector to the predicted change.
    //
    // The last step's multiplier passes through the solve across the lines, so that this does not move
    // exercised values. The LCP then finds it anew.
    template <bool PREDICTS>
    void eliminate(const vec* from, vec* partial) {
        int i = n - 1;
        for (; i + 1 >= TOGETHER; i -= TOGETHER) eliminate_rows<PREDICTS, TOGETHER>(i, from, partial);
        for (; i >= 0; --i) eliminate_rows<PREDICTS, 1>(i, from, partial);
    }

    template <bool PREDICTS, int ROWS>
    void eliminate_rows(int highest, const vec* from, vec* partial) {
        const int w = width;
        const Line* const line = lines;
        for (int r = 0; r < ROWS; ++r) apply_operators<PREDICTS>(highest - r, from, row + r * w);
        across.finish<ROWS>(row, [&](int r, auto solved) INLINED {
            const int i = highest - r;
            const Along own = along(i), upper = along(i + 1 < n ? i + 1 : i);
            vec *const out = partial + i * w, *const sides = right + i * w, *const scales = scale + i * w;
            // The last node has no weights, so any row will do for its neighbour.
            const vec *const out_above = i + 1 < n ? out + w : sides, *const scales_above =
                                                                          i + 1 < n ? scales + w : sides;
            for (int j = 0; j < w; ++j) {
                const vec side = sides[j] + solved(j), up = own.up(line[j]);
                const vec own_scale =
                    !PREDICTS
                        ? scales[j]
                        : 1.0 / (1.0 + own.down(line[j]) + up - up * upper.down(line[j]) * scales_above[j]);
                out[j] = own_scale * (side + up * out_above[j]);
                sides[j] = side;
                if (PREDICTS) scales[j] = own_scale;
            }
            const double end = i == 0 ? step.low_end : i == n - 1 ? step.high_end : NAN;
            for (int j = 0; j < w && end == end; ++j) out[j] = sides[j] = all(end);
        });
    }

    // Leaves the explicit part of node i in `swept`, after the first sweep across the lines.
    template <bool PREDICTS>
    INLINE void apply_operators(int i, const vec* from, vec* swept) {
        const Weights weights = PREDICTS ? predictor : corrector;
        const int w = width;
        const Line* const line = lines;
        const AcrossLines::Sweep* const forward = across.forward;
        const vec *here = from + i * w, *below = i ? here - w : here, *above = i + 1 < n ? here + w : here;
        vec* const sides = right + i * w;
        const Along own = along(i);
        const double central = weights.mixed * stage.nodes[i].central;
        vec before = from_lane_below(here[w - 1]), rise_before = from_lane_below(above[w - 1] - below[w - 1]);
        vec value = here[0], rise = above[0] - below[0], running = {};
        const vec past_end = from_lane_above(value), rise_past_end = from_lane_above(rise);
        const auto visit = [&](int j, vec after, vec rise_after) INLINED {
            const vec bend = own.half_down * (below[j] - value) + own.half_up * (above[j] - value);
            vec by_spot = own.variance(line[j]) * bend;
            if (HAS_VOLS) by_spot += own.drift_down * (below[j] - value) + own.drift_up * (above[j] - value);
            const vec by_variance = line[j].down * (before - value) + line[j].up * (after - value);
            const vec mixed =
                line[j].mixed_down * (rise_before - rise) + line[j].mixed_up * (rise_after - rise);
            vec sum = weights.along * by_spot + weights.across * by_variance + central * mixed;
            if (PREDICTS) {
                const vec implicit = by_spot + line[j].damping * bend;
                const vec multiplier =
                    weights.multiplier * (value - weights.last_along * implicit - sides[j]);
                sides[j] = value - implicit - multiplier + NOT_SUBNORMAL;
                sum += multiplier;
            }
            if (HAS_VOLS && stage.jumps)
                sum += weights.mixed * jumps(i, from + j, PREDICTS ? step.source : 0);
            swept[j] = running = sum + forward[j].factor * running;
            before = value, value = after, rise_before = rise, rise = rise_after;
        };
        for (int j = 0; j + 1 < w; ++j) visit(j, here[j + 1], above[j + 1] - below[j + 1]);
        visit(w - 1, past_end, rise_past_end);
    }

    vec jumps(int i, const vec* column, double source) const {
        const double* weights = stage.jumps + ptrdiff_t(i) * n;
        vec sums[4] = {all(source * stage.nodes[i].knock_chance)};
        int k = 0;
        for (; k + 4 <= n; k += 4)
            for (int m = 0; m < 4; ++m) sums[m] += weights[k + m] * column[(k + m) * width];
        for (; k < n; ++k) sums[0] += weights[k] * column[k * width];
        return sums[0] + sums[1] + sums[2] + sums[3];
    }

    // Solves the lines' LCPs, by Brennan and Schwartz where that is exact. Calls take(place, value).
    template <class Take>
    void substitute(const vec* partial, Take take) {
        if (stage.exercise == ncp::ANYWHERE) return solve_anywhere(take);
        const int w = width;
        vec* __restrict const running = row;
        for (int j = 0; j < w; ++j) running[j] = vec{};
        for (int i = 0; i < n; ++i) {
            const Along own = along(i);
            const vec least = all(floor(i));
            for (int j = 0, at = i * w; j < w; ++j, ++at) {
                running[j] = max(partial[at] + own.down(lines[j]) * scale[at] * running[j], least);
                take(at, running[j]);
            }
        }
    }

    template <class Take>
    void solve_anywhere(Take take) {
        vec *down = spare, *up = down + n, *side = up + n, *least = side + n, *answer = least + n;
        for (int i = 0; i < n; ++i) least[i] = all(floor(i));
        for (int j = 0; j < width; ++j) {
            for (int i = 0; i < n; ++i) {
                const Along own = along(i);
                down[i] = own.down(lines[j]), up[i] = own.up(lines[j]), side[i] = right[i * width + j];
            }
            TridiagonalLcp{n, 1, down, up, side, least, answer + n, answer + 2 * n}.solve(answer);
            for (int i = 0; i < n; ++i) take(i * width + j, answer[i]);
        }
    }
};

void split(const ncp::SplitStage& stage, const double* values, double* history, double* scratch) {
    if (stage.vols) return Splitter<true>(stage, scratch).run(values, history);
    Splitter<false>(stage, scratch).run(values, history);
}

}  // namespace
