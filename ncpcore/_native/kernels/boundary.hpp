// The exercise boundary within a time step, placed between the nodes.
//
// After elimination from the top, u_i = partial_i + below_i u_(i-1) (Brennan and Schwartz). Beyond the
// boundary the premium over the payoff is a parabola whose curvature the equation gives. Continuing it to the
// last node that is exercised removes the noise of a boundary that hops from node to node, so that prices are
// smooth in their inputs.
#pragma once
#include <initializer_list>

#include "events.hpp"

namespace {

struct Obstacle {
    vec level, slope;
    // Its loss by waiting, for each unit of s, is income - cost * shape.
    vec income, cost, width;
};

template <int G>
class Boundary {
public:
    vec last = all(-1);  // the highest node that is exercised, or -1
    // After a dividend, the ends of the grid are rough, and a node that is exercised says nothing of those
    // below. Nor does it between two boundaries.
    bool is_rough = false;
    vec ghost = {};  // the parabola's value there

    // Overwrites `partial` with u from node 0 up, for as far as any lane is exercised. Returns the next node.
    // `variances` and `source`, the jumps' part of the equation, may be null.
    int settle(const ncp::Timetable& table, const ncp::Factor* f, const Obstacle& o, Column<G> shape,
               Column<G> partial, const double* variances, Column<G> source) {
        const auto payoff = [&](int i) INLINED { return o.level - o.slope * shape[i]; };
        // The premium at a node if the one below it is exercised.
        const auto premium = [&](int i)
                                 INLINED { return partial[i] + f[i].below * payoff(i - 1) - payoff(i); };
        // The parabola's rise over one cell. In a layer thinner than that, the payoff's slope limits it.
        const auto rise = [&](int i) INLINED {
            const double cell = table.x[i] - table.x[i - 1];
            const vec loss = o.income - o.cost * shape[i] - (source.first ? source[i] : vec{});
            const double square = variances ? cell * cell / (variances[i] + 1e-100) : cell * cell;
            return min(positive(loss * square), 0.25 * cell * o.width * o.slope * shape[i]);
        };
        last = all(-1);
        for (int end : {0, table.nodes - 1}) partial[end] = max(partial[end], payoff(end));
        // Negative in the lanes where waiting can lose.
        const vec loses = min(-o.income, o.cost);
        if (!any_below(loses, vec{})) return 1;
        while (top < table.nodes - 2 && any_below(vec{}, payoff(top + 1))) ++top;
        while (top > 0 && !any_below(vec{}, payoff(top))) --top;
        // From the top, since a dividend leaves the lowest nodes too rough to be trusted.
        const auto may_be_exercised = [&](int i) INLINED { return any_below(max(premium(i), loses), vec{}); };
        int i = top;
        while (table.exercise == ncp::BELOW_A_BOUNDARY && i > STRIDE && !may_be_exercised(i - STRIDE))
            i -= STRIDE;
        while (i > 0 && !may_be_exercised(i)) --i;
        if (i == 0) return 1;

        // Those of the node above the last one exercised.
        vec first_premium = premium(i + 1), first_rise = rise(i + 1), first_below = all(f[i + 1].below);
        const int highest = i + 1;
        for (; i > 0 && any_below(last, vec{}); --i) {
            const vec own = premium(i), own_rise = rise(i);
            const vec test = max(max(own + f[i].below * own_rise, -payoff(i)), loses);
            last = (last < 0.0) & (test < 0.0) ? all(i) : last;
            const auto is_open = last < 0.0;
            first_premium = is_open ? own : first_premium;
            first_rise = is_open ? own_rise : first_rise;
            first_below = is_open ? all(f[i].below) : first_below;
        }
        const vec lack = min(positive(first_rise - first_premium), (1.0 + first_below) * first_rise);
        const vec root = sqrt(positive(first_rise * (first_rise - (1.0 - first_below) * lack)));
        const vec share =
            lack / (first_rise + root + 1e-300);  // of a cell, from the last node to the boundary
        ghost = first_rise * share * share;

        const int lowest = is_rough || any_below(last, vec{}) ? 0 : i + 1;
        for (i = lowest ? 0 : 1; i <= lowest; ++i) partial[i] = payoff(i);
        vec running = partial[lowest] + (last == double(lowest) ? ghost : vec{});
        for (; i < highest; ++i) {
            const vec own = max(partial[i] + f[i].below * running, last >= double(i) ? payoff(i) : vec{});
            partial[i] = own;
            running = last == double(i) ? own + ghost : own;
        }
        partial[i] += f[i].below * running;
        return i + 1;
    }

private:
    static constexpr int STRIDE = 6;  // of the first search for the boundary
    int top = 0;                      // the highest node with a payoff in any lane
};

}  // namespace
