// The grid and the time steps that a group of options shares, on one level. Each level halves both spacings.
#pragma once
#include <utility>

#include "cohort.hpp"
#include "jumps.hpp"

namespace ncp {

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
    int outer_nodes;  // at each end

    // `lead` stands for its cohort. Its steps are laid out as for `frozen`, of which it may be a bumped copy.
    Schedule(const Cohort& cohort, const Option& lead, const Option& frozen, const Market& market, int level)
        : is_plain(cohort.expiry == 0),
          outer_nodes(cohort.outer_nodes << level),
          nodes(Grid::of(level, cohort.outer_nodes)) {
        const Grid& grid = *nodes;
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

    double work() const { return (table.nodes + jump_matrix.weights.size() / 8.0) * steps.size(); }
    size_t bytes() const {
        return sizeof(Factor) * factors.size() + 8 * (variances.size() + jump_matrix.weights.size());
    }

    // For each stage, from today on: visit(stage, what is left of the middle spot there, its dividend as a
    // share of the middle spot, the logarithm of the fall).
    template <class Visit>
    void for_payments(const Option& o, const Market& market, Visit visit) const {
        double paid = 0, left = 1;
        for (int s = stages.size() - 1; s >= 0; --s) {
            const auto [time, amount, kept] = events[s];
            const double share = amount > 0 ? amount / o.spot * std::exp(-log_growth(o, market, time)) : 0;
            const double before = std::exchange(left, std::max(1 - (paid += share), LOWEST_SHARE));
            visit(s, left, std::min(share / before, 1e300), share > 0 ? std::log(left / before) : 0);
        }
    }

    // After each step: its time, and the logarithm of the middle spot over today's.
    void list_middles(const Option& o, const Market& market, std::vector<double>& times,
                      std::vector<double>& middles) const {
        std::vector<double> left(stages.size());
        for_payments(o, market, [&](int s, double own, double, double) { left[s] = own; });
        times.clear();
        for (size_t s = 0, row = 1; s < stages.size(); ++s, ++row) {
            for (int k = 0; k < stages[s].steps; ++k, ++row) {
                times.push_back(rows[row].share * o.expiry);
                middles.push_back(std::log(left[s]) +
                                  std::clamp(log_growth(o, market, times.back()), -300.0, 300.0));
            }
        }
    }

    // Of the nodes from the middle, in the logarithm of the spot.
    std::vector<double> offsets(const Option& o, const Market& market, const Stage& stage) const {
        std::vector<double> own(table.x, table.x + table.nodes);
        const double width = o.sign() * Cohort::base_width(o, market) * stage.zoom;
        for (double& x : own) x *= width;
        return own;
    }

private:
    std::shared_ptr<const Grid> nodes;
    Buffer<Factor> factors;
    Buffer<double> variances;
    JumpMatrix jump_matrix;
    std::vector<double> down, up;

    // The share of the steps that lies before a time.
    static double pace_of(double share, double variance, double total) {
        using namespace pricing::stepping;
        return total > 0 ? BY_TIME * share + (1 - BY_TIME) * variance / total : share;
    }

    static double pace(const Option& o, const Market& market, double t) {
        if (!market.vol.varies_before(o.expiry)) return t / o.expiry;
        return pace_of(t / o.expiry, market.variance(o, t), market.variance(o, o.expiry));
    }

    // The inverse of `pace`.
    static double time_at(const Option& o, const Market& market, double wanted) {
        if (!market.vol.varies_before(o.expiry)) return wanted * o.expiry;
        const std::vector<double>& knots = market.vol.knots;
        const double total = market.variance(o, o.expiry);
        const auto end = std::lower_bound(knots.begin(), knots.end(), o.expiry);
        const auto next = std::partition_point(knots.begin(), end, [&](const double& t) {
            return pace_of(t / o.expiry, market.variance_to_knot(o, &t - knots.data()), total) < wanted;
        });
        const double from = next == knots.begin() ? 0 : next[-1], to = next == end ? o.expiry : *next;
        const double low = pace_of(from / o.expiry, market.variance(o, from), total),
                     high = pace_of(to / o.expiry, market.variance(o, to), total);
        return high > low ? from + (to - from) * (wanted - low) / (high - low) : to;
    }

    void list_stages(const Cohort& cohort, const Option& o, const Market& market, int level) {
        using namespace pricing::stepping;
        struct Event : Payment {
            bool allows_exercise = false;
        };
        std::vector<Event> all;
        for (const Payment& dividend : market.dividends) all.push_back({dividend});
        for (double time : market.exercise_dates) all.push_back({{time, 0}, true});
        for (double time : market.restarts) all.push_back({{time, 0}});
        for (double time : Cohort::breaks(o, market)) all.push_back({{time, 0}});
        std::stable_sort(all.begin(), all.end(),
                         [](const Event& a, const Event& b) { return a.time < b.time; });
        std::vector<Event> own{{{0, 0}}};
        for (const Event& event : all) {
            if (!market.is_within(event.time, o)) continue;
            if (event.time > own.back().time + market.SAME_TIME * o.expiry) own.push_back({{event.time, 0}});
            own.back().add(event);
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
            if (spread < pricing::grid::NARROW * narrowing && paid == 0 && !market.has_model() &&
                market.least_width == 0 && !cohort.has_ladder)
                narrowing = std::max(spread, 1e-3);
            const double share =
                (pace(o, market, end) - pace(o, market, event->time)) / (narrowing * narrowing);
            const double by_jumps = STEPS_A_JUMP * market.jumps.seen_by(o).intensity * (end - event->time);
            // A smile may grow ever steeper towards today, however short the last stage is.
            const double part = market.local && event->time == 0 ? 1 : std::sqrt(share);
            const int count = std::ceil(std::max({COARSEST_STEPS * part - 1e-9, by_jumps, 2.0}));
            // A model's operator belongs to one width.
            const double zoom = std::ldexp(narrowing, is_widened || market.has_model() ? cohort.widening : 0);
            stages.push_back({count << level, zoom, event->pays(), event->allows_exercise});
            events.push_back(*event);
        }
    }

    void list_steps(const Option& lead, const Option& frozen, const Market& market) {
        using namespace pricing::stepping;
        constexpr double ROUNDING = 1e-14;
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
            const double to_today = market.local ? INTO_A_SMILE : s > 0 ? BEFORE_AN_EVENT : END_CLUSTERING;
            const double clustering = s + 1 == stages.size() ? to_today : END_CLUSTERING;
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

    void make_jump_matrix(const Option& lead, const Market& market) {
        jump_matrix =
            JumpMatrix(table, market.jumps.seen_by(lead), Cohort::base_width(lead, market) * stages[0].zoom);
        table.jump_matrix = jump_matrix.weights.data();
        table.jump_bands = jump_matrix.bands.data();
    }

    // Differences are taken in the spot itself, as the grid follows the forward.
    void sample_variances(const Option& lead, const Market& market) {
        const double width = Cohort::base_width(lead, market) * stages[0].zoom;
        std::vector<double> times, middles, shape(table.nodes);
        for (int i = 0; i < table.nodes; ++i) shape[i] = std::exp(width * table.x[i]);
        second_differences(shape, down, up);
        for (int i = 0; i < table.nodes; ++i)
            for (double* weight : {&down[i], &up[i]}) *weight *= width * shape[i] * width * shape[i];
        list_middles(lead, market, times, middles);
        variances.resize(steps.size() * table.nodes);
        market.local(steps.size(), table.nodes, outer_nodes, times.data(), middles.data(),
                     offsets(lead, market, stages[0]).data(), lead.vol, variances.data());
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
