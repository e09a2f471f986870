// The grid and the time steps that a group of options shares, on one level. Each level halves both spacings.
#pragma once
#include <memory>
#include <mutex>
#include <tuple>
#include <utility>

#include "common/march.hpp"
#include "common/storage.hpp"
#include "formulas.hpp"

namespace ncp {

// The grid spans this many standard deviations on each side of the spot, which is its middle node.
constexpr double HALF_WIDTH = 5.5;
// Past this width its exponentials would overflow.
constexpr double LARGEST_WIDTH = 25;
// Where dividends can wipe out the spot, a grid stops at this share of its middle.
constexpr double LOWEST_SHARE = 0.02;

// The weights of each node's neighbours in half the second derivative; zero at the ends.
inline void second_differences(const std::vector<double>& x, std::vector<double>& down,
                               std::vector<double>& up) {
    down.assign(x.size(), 0.0);
    up.assign(x.size(), 0.0);
    for (size_t i = 1; i + 1 < x.size(); ++i) {
        down[i] = 1 / ((x[i] - x[i - 1]) * (x[i + 1] - x[i - 1]));
        up[i] = 1 / ((x[i + 1] - x[i]) * (x[i + 1] - x[i - 1]));
    }
}

struct Grid {
    static constexpr int FINEST_LEVEL = 8;
    std::vector<double> x, down, up, differences;

    static const Grid& of(int level) {
        static Grid grids[FINEST_LEVEL + 1];
        static std::once_flag is_made[FINEST_LEVEL + 1];
        std::call_once(is_made[level], [=] { grids[level].make(level); });
        return grids[level];
    }

private:
    void make(int level) {
        constexpr int HALF_NODES = 22;
        constexpr double CONCENTRATION = 2.8;
        const int half = HALF_NODES << level;
        for (int i = -half; i <= half; ++i)
            x.push_back(HALF_WIDTH * std::sinh(CONCENTRATION * i / half) / std::sinh(CONCENTRATION));
        second_differences(x, down, up);
        differences.resize(4 * x.size());
        for (size_t i = 0; i < x.size(); ++i)
            for (size_t k = 1; k <= 4 && i + k < x.size(); ++k)
                differences[4 * i + k - 1] = 1 / (x[i + k] - x[i]);
    }
};

// The logarithm of the spot at the grid's middle, over today's and without dividends. The grid follows the
// median; under local volatility, which moves that, it follows the forward.
inline double log_growth(const Option& o, const Market& market, double t) {
    const double carry = market.rate.integral(t, o.rate) - market.yield.integral(t, o.yield);
    return carry - market.jumps.compensation() * t -
           (market.local ? 0 : o.sign() * market.variance(o, t) / 2);
}

// What options must have in common to share a schedule.
struct Cohort {
    double expiry = 0;     // 0 for the plain schedule, which suits any expiry without an event before it
    int widening = 0;      // the grid is 2 to this power times the spot's deviation
    int widened_from = 0;  // but only from this dividend on, counted from 1
    bool is_call = false;  // only under a model
    Exercise exercise = BELOW_A_BOUNDARY;

    Cohort() = default;

    Cohort(const Option& o, const Market& market) {
        const bool has_events = market.paid_if(market.is_within, o) > 0 || market.has_dates_in_life(o) ||
                                market.vol.varies_before(o.expiry) || !breaks(o, market).empty();
        if (has_events || market.has_model() || market.least_width > 0) expiry = o.expiry;
        is_call = market.has_model() && o.is_call;
        const double least_rate = o.is_call ? market.yield.range_before(o.expiry).first + o.yield
                                            : market.rate.range_before(o.expiry).first + o.rate;
        exercise = !market.is_american ? AT_DATES : least_rate < 0 ? ANYWHERE : BELOW_A_BOUNDARY;
        choose_width(o, market);
    }

    auto fields() const { return std::tie(expiry, widening, widened_from, is_call, exercise); }
    bool operator<(const Cohort& other) const { return fields() < other.fields(); }
    bool operator==(const Cohort& other) const { return fields() == other.fields(); }

    // Knots at which a curve steps so far that the best time to exercise may be just there.
    static std::vector<double> breaks(const Option& o, const Market& market) {
        constexpr double LARGE_STEP = 0.01, LARGE_RATIO = 1.2;
        std::vector<double> times;
        for (const Curve* curve : {&market.rate, &market.yield})
            for (size_t k = 0; k < curve->knots.size() && market.is_american; ++k)
                if (market.is_within(curve->knots[k], o) &&
                    std::abs(curve->values[k + 1] - curve->values[k]) > LARGE_STEP)
                    times.push_back(curve->knots[k]);
        const Curve& vol = market.vol;
        for (size_t k = 0; k < vol.knots.size() && market.is_american && !market.local; ++k) {
            const auto [low, high] = std::minmax(vol.values[k], vol.values[k + 1]);
            if (market.is_within(vol.knots[k], o) && high > LARGE_RATIO * low) times.push_back(vol.knots[k]);
        }
        return times;
    }

    // Holds the diffusion, the usual number of jumps, and one large one.
    static double base_width(const Option& o, const Market& market) {
        const double variance = market.variance(o, o.expiry);
        if (!(market.jumps.intensity > 0)) return std::max(std::sqrt(variance), market.least_width);
        const auto [intensity, mean, deviation] = market.jumps.seen_by(o);
        const double count = intensity * o.expiry;
        const double usual = std::sqrt(variance + count * (mean * mean + deviation * deviation)) +
                             count * std::abs(mean) / HALF_WIDTH;
        return std::max({usual, (std::abs(mean) + 4.5 * deviation) / HALF_WIDTH, market.least_width, 1e-3});
    }

private:
    // What is left of the spot after large dividends is spread more widely.
    void choose_width(const Option& o, const Market& market) {
        constexpr double DEVIATIONS = 3.5;
        const double width = base_width(o, market),
                     reach = std::exp(DEVIATIONS * std::min(width, LARGEST_WIDTH));
        double paid = 0, needed = width;
        int count = 0;
        for (const auto [time, amount] : market.dividends) {
            if (!market.is_within(time, o)) continue;
            ++count;
            paid += amount / o.spot * std::exp(-log_growth(o, market, time));
            const double middle = std::max(1 - paid, LOWEST_SHARE), high = std::max(reach - paid, middle);
            const double low = std::max(1 / reach - paid, std::min(1 / reach, LOWEST_SHARE) * middle);
            needed = std::max(needed, std::log(std::max(high / middle, middle / low)) / HALF_WIDTH);
            if (needed > width && !widened_from) widened_from = count;
        }
        if (needed > width) widening = std::ceil(std::log2(needed / width));
        while (std::ldexp(width, widening) > LARGEST_WIDTH) --widening;
        if (widening <= 0) widened_from = 0;
    }
};

class Schedule {
public:
    // A row for the start of each stage and for each step, backwards from the expiry.
    struct Row {
        double share;                // of the expiry
        double variance_share;       // of the variance up to it
        double rate = 0, yield = 0;  // the curves' integrals, unless the schedule is the plain one
    };
    Timetable table;
    std::vector<Row> rows;
    std::vector<Stage> stages;
    std::vector<Payment> events;  // at each stage's earlier end
    std::vector<TimeStep> steps;
    bool is_plain;

    // `lead` stands for its cohort. Its steps are laid out as for `frozen`, of which it may be a bumped copy.
    Schedule(const Cohort& cohort, const Option& lead, const Option& frozen, const Market& market, int level)
        : is_plain(cohort.expiry == 0) {
        const Grid& grid = Grid::of(level);
        list_stages(cohort, frozen, market, level);
        list_steps(lead, frozen, market);
        table = {int(grid.x.size()), int(stages.size()),      grid.x.data(), grid.down.data(),
                 grid.up.data(),     grid.differences.data(), stages.data(), steps.data()};
        table.exercise = cohort.exercise;
        if (market.jumps.intensity > 0) make_jump_matrix(lead, market);
        if (market.local) sample_variances(lead, market);
        make_factors();
    }

    Schedule(const Schedule&) = delete;

    double work() const {
        return double(table.nodes) * steps.size() * (table.jump_matrix ? table.nodes / 8 : 1);
    }
    size_t bytes() const {
        return sizeof(Factor) * factors.size() + 8 * (variances.size() + jump_matrix.size());
    }

    // For each stage, from today on: visit(stage, what is left of the middle spot there, its dividend as a
    // share of the middle spot, the logarithm of the fall).
    template <class Visit>
    void for_payments(const Option& o, const Market& market, Visit visit) const {
        double paid = 0, left = 1;
        for (int s = stages.size() - 1; s >= 0; --s) {
            const auto [time, amount] = events[s];
            const double share = amount > 0 ? amount / o.spot * std::exp(-log_growth(o, market, time)) : 0;
            const double before = std::exchange(left, std::max(1 - (paid += share), LOWEST_SHARE));
            visit(s, left, std::min(share / before, 1e300), share > 0 ? std::log(left / before) : 0);
        }
    }

    // The spots of one option's grid after each step; and the times of those.
    void list_spots(const Option& o, const Market& market, std::vector<double>& times,
                    Buffer<double>& spots) const {
        std::vector<double> left(stages.size()), shape(table.nodes);
        for_payments(o, market, [&](int s, double own, double, double) { left[s] = own; });
        spots.resize(steps.size() * table.nodes);
        for (size_t s = 0, row = 1; s < stages.size(); ++s, ++row) {
            const double width = o.sign() * Cohort::base_width(o, market) * stages[s].zoom;
            for (int i = 0; i < table.nodes; ++i) shape[i] = std::exp(width * table.x[i]);
            for (int k = 0; k < stages[s].steps; ++k, ++row) {
                const double t = rows[row].share * o.expiry;
                const double middle =
                    o.spot * left[s] * std::exp(std::clamp(log_growth(o, market, t), -300.0, 300.0));
                for (int i = 0; i < table.nodes; ++i)
                    spots[times.size() * table.nodes + i] = middle * shape[i];
                times.push_back(t);
            }
        }
    }

private:
    Buffer<Factor> factors;
    Buffer<double> variances, jump_matrix;
    std::vector<double> down, up;

    // Steps are spread mostly by variance, and a little by time, since exercise goes on where there is none.
    static double pace(const Option& o, const Market& market, double t) {
        constexpr double BY_TIME = 0.2;
        const double total = market.variance(o, o.expiry);
        if (!market.vol.varies_before(o.expiry) || !(total > 0)) return t / o.expiry;
        return BY_TIME * t / o.expiry + (1 - BY_TIME) * market.variance(o, t) / total;
    }

    static double time_at(const Option& o, const Market& market, double wanted) {
        if (!market.vol.varies_before(o.expiry)) return wanted * o.expiry;
        const std::vector<double>& knots = market.vol.knots;
        const auto end = std::lower_bound(knots.begin(), knots.end(), o.expiry);
        const auto next =
            std::partition_point(knots.begin(), end, [&](double t) { return pace(o, market, t) < wanted; });
        const double from = next == knots.begin() ? 0 : next[-1], to = next == end ? o.expiry : *next;
        const double low = pace(o, market, from), high = pace(o, market, to);
        return high > low ? from + (to - from) * (wanted - low) / (high - low) : to;
    }

    void list_stages(const Cohort& cohort, const Option& o, const Market& market, int level) {
        constexpr double COARSEST_STEPS = 14;
        // The jumps are explicit, which is stable for up to about one in two steps.
        constexpr double STEPS_A_JUMP = 3;
        // Close to today the spot has spread so little that the grid narrows to it.
        constexpr double NARROW = 0.6;
        struct Event {
            double time, amount;
            bool allows_exercise;
        };
        std::vector<Event> all;
        for (const auto [time, amount] : market.dividends) all.push_back({time, amount, false});
        for (double time : market.exercise_dates) all.push_back({time, 0, true});
        for (double time : market.restarts) all.push_back({time, 0, false});
        for (double time : Cohort::breaks(o, market)) all.push_back({time, 0, false});
        std::stable_sort(all.begin(), all.end(),
                         [](const Event& a, const Event& b) { return a.time < b.time; });
        std::vector<Event> own{{0, 0, false}};
        for (const Event& event : all) {
            if (!market.is_within(event.time, o)) continue;
            if (event.time > own.back().time + market.SAME_TIME * o.expiry)
                own.push_back({event.time, 0, false});
            own.back().amount += event.amount;
            own.back().allows_exercise |= event.allows_exercise;
        }
        double end = o.expiry, narrowing = 1;
        for (auto event = own.rbegin(); event != own.rend(); end = event++->time) {
            const int paid =
                std::count_if(market.dividends.begin(), market.dividends.end(), [&](const Payment& p) {
                    return market.is_within(p.time, o) && p.time <= event->time + market.SAME_TIME * o.expiry;
                });
            const double spread = std::sqrt(pace(o, market, end));
            const bool is_widened = paid >= cohort.widened_from;
            if (spread < NARROW * narrowing && paid == 0 && !market.has_model() && market.least_width == 0)
                narrowing = std::max(spread, 1e-3);
            const double share =
                (pace(o, market, end) - pace(o, market, event->time)) / (narrowing * narrowing);
            const double by_jumps = STEPS_A_JUMP * market.jumps.seen_by(o).intensity * (end - event->time);
            const int count = std::ceil(std::max({COARSEST_STEPS * std::sqrt(share) - 1e-9, by_jumps, 2.0}));
            // A model's operator belongs to one width.
            const double zoom = std::ldexp(narrowing, is_widened || market.has_model() ? cohort.widening : 0);
            stages.push_back({count << level, zoom, event->amount > 0, event->allows_exercise});
            events.push_back({event->time, event->amount});
        }
    }

    void list_steps(const Option& lead, const Option& frozen, const Market& market) {
        // Steps are short at a stage's start, where the values have a kink, and at its end.
        // Ahead of a dividend, a put's exercise region can open within the last few steps to today.
        constexpr double END_CLUSTERING = 0.9, BEFORE_AN_EVENT = 1.8;
        // After a longer step than this, relative to the last, BDF2 starts afresh.
        constexpr double LARGEST_RATIO = 4, ROUNDING = 1e-14;
        const double total = market.variance(lead, lead.expiry), width = Cohort::base_width(lead, market);
        const double clock = market.has_model() || market.least_width > 0 ? total / (width * width) : 1;
        const bool by_variance = market.vol.varies_before(lead.expiry) && total > 0;
        const auto add_row = [&](double t) {
            rows.push_back(
                {t / lead.expiry, by_variance ? market.variance(lead, t) / total : t / lead.expiry});
            if (is_plain) return;
            rows.back().rate = market.rate.integral(t, 0);
            rows.back().yield = market.yield.integral(t, 0);
        };
        for (size_t s = 0; s < stages.size(); ++s) {
            const double end = s ? events[s - 1].time : lead.expiry;
            const double high = pace(frozen, market, end), low = pace(frozen, market, events[s].time);
            const double clustering = s > 0 && s + 1 == stages.size() ? BEFORE_AN_EVENT : END_CLUSTERING;
            add_row(end);
            double last = 0;
            for (int k = 1; k <= stages[s].steps; ++k) {
                const double u = double(k) / stages[s].steps, done = u * u * (1 + clustering * (1 - u));
                add_row(k == stages[s].steps ? events[s].time
                                             : time_at(frozen, market, high - (high - low) * done));
                const Row &now = rows.back(), &before = rows[rows.size() - 2];
                const double gain = before.variance_share - now.variance_share,
                             own = gain > ROUNDING ? gain : 0;
                const double ratio = own < LARGEST_RATIO * last ? own / last : 0,
                             kept = (1 + ratio) / (1 + 2 * ratio);
                const double older = ratio * ratio / (1 + 2 * ratio),
                             in_s = own * clock / (stages[s].zoom * stages[s].zoom);
                const double jumps =
                    market.jumps.seen_by(lead).intensity * lead.expiry * (before.share - now.share);
                steps.push_back({kept * in_s, 1 + older, older / (1 + older), in_s > 1e-100 ? 1 / in_s : 0,
                                 ratio, kept * jumps});
                last = own;
            }
        }
    }

    // Exact for values that are linear between the nodes, and constant beyond them.
    void make_jump_matrix(const Option& lead, const Market& market) {
        const size_t n = table.nodes;
        const Jumps jumps = market.jumps.seen_by(lead);
        const double width = Cohort::base_width(lead, market) * stages[0].zoom,
                     deviation = std::max(jumps.deviation, 1e-12);
        jump_matrix.assign((n + 3) * n, 0.0);
        for (size_t i = 0; i < n; ++i) {
            // The mean length by which a jump passes node j.
            const auto beyond = [&](size_t j) {
                const double z = (width * (table.x[i] - table.x[j]) + jumps.mean) / deviation;
                return deviation * (z > 9 ? z : z < -9 ? 0 : z * normal(z) + density(z));
            };
            double *row = &jump_matrix[i * n], before = beyond(0);
            row[0] = 1;
            for (size_t j = 1; j < n; ++j) {
                const double own = beyond(j),
                             share = (before - own) / (width * (table.x[j] - table.x[j - 1]));
                row[j - 1] -= share;
                row[j] = share;
                before = own;
            }
            row[i] -= 1;
        }
        table.jump_matrix = jump_matrix.data();
    }

    // Differences are taken in the spot itself, as the grid follows the forward.
    void sample_variances(const Option& lead, const Market& market) {
        const double width = Cohort::base_width(lead, market) * stages[0].zoom;
        std::vector<double> times, shape(table.nodes);
        for (int i = 0; i < table.nodes; ++i) shape[i] = std::exp(width * table.x[i]);
        second_differences(shape, down, up);
        for (int i = 0; i < table.nodes; ++i)
            for (double* weight : {&down[i], &up[i]}) *weight *= width * shape[i] * width * shape[i];
        Buffer<double> spots;
        list_spots(lead, market, times, spots);
        variances.resize(spots.size());
        market.local(steps.size(), table.nodes, times.data(), spots.data(), lead.vol, variances.data());
        table.down = down.data();
        table.up = up.data();
        table.variances = variances.data();
    }

    void make_factors() {
        constexpr size_t MOST = 1 << 19;
        if (table.exercise == ANYWHERE || steps.size() * table.nodes > MOST) return;
        factors.resize(steps.size() * table.nodes);
        size_t j = 0;
        for (; j + 4 <= steps.size(); j += 4) factor_steps<4>(table, j, &factors[j * table.nodes]);
        for (; j < steps.size(); ++j) factor_steps<1>(table, j, &factors[j * table.nodes]);
        table.factors = factors.data();
    }
};

}  // namespace ncp
