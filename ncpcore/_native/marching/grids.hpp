// Values of options on one level's grid: groups them by cohort, and marches them in batches.
#pragma once
#include <map>

#include "common/interrupt.hpp"
#include "common/threaded.hpp"
#include "schedule.hpp"

namespace ncp {

// An option that needs the grid. Its spot and strike are positive.
struct Gridded {
    Option option, frozen;  // the latter without any bump
    Cohort cohort;
    double width;
    double likeness;  // options that are close in this have their boundaries at nearly the same nodes
    int index;

    Gridded(const Option& o, const Market& market, int index)
        : option(o), frozen(o), cohort(o, market), width(Cohort::base_width(o, market)), index(index) {
        constexpr double APART = 1e3;
        const Put put = Put::of(o, market);
        // Roughly the boundary's logarithm at half time, beside the strike and the grid's middle.
        const double depth = put.yield > put.rate && put.rate > 0 ? std::log(put.rate / put.yield) : 0;
        const double drift = (put.rate - put.yield - put.vol * put.vol / 2) * put.expiry / 2;
        likeness = std::clamp((std::log(put.strike / put.spot) + depth - drift) / width, -9.0, 9.0);
        if (!(put.rate > 0) || std::isnan(likeness)) likeness = APART;
    }

    bool operator<(const Gridded& other) const {
        return cohort == other.cohort ? likeness < other.likeness : cohort < other.cohort;
    }
};

// Its theta is only what the jumps add to the one of Black and Scholes.
struct GridValue : Value {
    bool is_exercised = false;
};

// Today's values of one option at all the nodes: a put's in strikes, and a call's in shares.
struct Profile {
    int nodes;
    const double *x, *values;
    double width;

    double at(int node) const { return values[node * BATCH]; }
};
// It may be called from several threads at once.
using ProfileReader = std::function<void(const Gridded&, const Profile&)>;

class Grids {
public:
    Grids(const Machine& machine, const Market& market, Interrupt& interrupt)
        : machine(machine), market(market), interrupt(interrupt) {}

    // The options are sorted.
    std::vector<GridValue> values(const std::vector<Gridded>& options, int level,
                                  const ProfileReader& reader = {}) {
        // A twentieth of a second, or a bound on the schedules' memory.
        constexpr double MOST_WORK = 2e7, MOST_BYTES = 3e7;
        std::vector<GridValue> results(options.size());
        std::vector<Job> jobs;
        double work = 0, bytes = 0;
        const auto flush = [&] {
            run(jobs, work, options, results, reader);
            interrupt.after_work(20 * work);
            jobs.clear();
            work = bytes = 0;
        };
        for (size_t begin = 0, end; begin < options.size(); begin = end) {
            for (end = begin + 1; end < options.size() && options[end].cohort == options[begin].cohort;)
                ++end;
            const std::shared_ptr<const Schedule> schedule = schedule_for(options[begin], level);
            bytes += schedule->bytes();
            for (size_t first = begin; first < end; first += BATCH) {
                jobs.push_back({schedule, first, int(std::min<size_t>(BATCH, end - first))});
                work += schedule->work();
                if ((work > MOST_WORK && int(jobs.size()) >= machine.threads) || bytes > MOST_BYTES) flush();
            }
        }
        flush();
        return results;
    }

    // One option's times, spots and values after each step.
    void record(const Gridded& own, int level, std::vector<double>& times, Buffer<double>& spots,
                Buffer<double>& money) {
        const Option& o = own.option;
        const auto schedule = schedule_for(own, level);
        const int n = schedule->table.nodes;
        std::vector<double> middles;
        schedule->list_middles(o, market, times, middles);
        spots.clear();
        for (const Stage& stage : schedule->stages) {
            std::vector<double> shape = schedule->offsets(o, market, stage);
            for (double& x : shape) x = std::exp(x);
            for (int k = 0; k < stage.steps; ++k) {
                const double middle = o.spot * std::exp(middles[spots.size() / n]);
                for (double x : shape) spots.push_back(middle * x);
            }
        }
        money.resize(spots.size());
        Buffer<double> scratch(scratch_size(*schedule));
        GridValue unused;
        march(*schedule, &own, 1, scratch.data(), &unused, money.data(), {});
        for (size_t j = 0; j < times.size(); ++j) {
            const double growth =
                std::exp(o.is_call ? market.yield.integral(times[j], o.yield) + market.fallen(o, times[j])
                                   : market.rate.integral(times[j], o.rate));
            for (size_t k = j * n; k < (j + 1) * n; ++k)
                money[k] *= growth * (o.is_call ? spots[k] : o.strike);
        }
    }

private:
    struct Job {
        std::shared_ptr<const Schedule> schedule;
        size_t first;
        int count;
    };
    const Machine& machine;
    const Market& market;
    Interrupt& interrupt;
    std::map<std::pair<Cohort, int>, std::shared_ptr<const Schedule>> known;
    size_t known_bytes = 0;

    std::shared_ptr<const Schedule> schedule_for(const Gridded& lead, int level) {
        constexpr int KEPT_LEVELS = 5;
        constexpr size_t MOST_KEPT_BYTES = 1 << 26;
        const auto make = [&] {
            return std::make_shared<const Schedule>(lead.cohort, lead.option, lead.frozen, market, level);
        };
        if (lead.cohort == Cohort() && level < KEPT_LEVELS) {
            static std::shared_ptr<const Schedule> plain[KEPT_LEVELS];
            static std::once_flag is_made[KEPT_LEVELS];
            std::call_once(is_made[level], [&] {
                const Option unit{false, 1, 1, 1, 0, 0, 1, 0};
                plain[level] = std::make_shared<const Schedule>(Cohort(), unit, unit, Market(), level);
            });
            return plain[level];
        }
        // These depend on a bump.
        if (market.has_model() || market.vol.varies_before(lead.option.expiry)) return make();
        if (known_bytes > MOST_KEPT_BYTES) known.clear();
        if (known.empty()) known_bytes = 0;
        auto& kept = known[{lead.cohort, level}];
        if (!kept) known_bytes += (kept = make())->bytes();
        return kept;
    }

    static size_t scratch_size(const Schedule& schedule) {
        return size_t(schedule.table.nodes) * (SCRATCH_PER_NODE + BATCH) +
               BATCH * (8 + 2 * schedule.rows.size() + 2 * schedule.stages.size());
    }

    void run(const std::vector<Job>& jobs, double work, const std::vector<Gridded>& options,
             std::vector<GridValue>& results, const ProfileReader& reader) {
        const int threads = work < 2e4 ? 1 : std::min<int>(machine.threads, jobs.size());
        size_t each = 0;
        for (const Job& job : jobs) each = std::max(each, scratch_size(*job.schedule));
        Buffer<double> scratch(each * threads);
        for_tasks_of_members(jobs.size(), threads, [&](ptrdiff_t k, int member) {
            const Job& job = jobs[k];
            double* own = &scratch[each * member];
            march(*job.schedule, &options[job.first], job.count, own, &results[job.first], nullptr, reader);
        });
    }

    void march(const Schedule& schedule, const Gridded* options, int count, double* scratch,
               GridValue* results, double* history, const ProfileReader& reader) const {
        const size_t rows = schedule.rows.size(), stages = schedule.stages.size();
        const auto take = [&](size_t row_count) {
            return std::exchange(scratch, scratch + BATCH * row_count);
        };
        double *signs = take(1), *widths = take(1), *raised = take(1), *steepened = take(1);
        double *log_levels = take(rows), *log_slopes = take(rows), *drops = take(stages),
               *shifts = take(stages);
        double *const centre = take(4), *const profiles = reader ? take(schedule.table.nodes) : nullptr;
        for (int k = 0; k < count; ++k) {
            const Option& o = options[k].option;
            // An American call is exercised just before a dividend at the expiry.
            const Payment last =
                o.is_call && market.is_american ? Payment{} : market.paid_if(market.is_at_expiry, o);
            signs[k] = o.sign();
            widths[k] = Cohort::base_width(o, market);
            raised[k] = o.is_call ? last.kept : 1 + last.amount / o.strike;
            steepened[k] = o.is_call ? 1 + last.amount / o.strike : last.kept;
            list_obstacles(schedule, o, log_levels + k, log_slopes + k, drops + k, shifts + k);
        }
        // Spare lanes repeat the last option.
        const int used = count <= BATCH / 2 ? BATCH / 2 : BATCH;
        for (double* row = signs; row < centre && count < used; row += BATCH)
            std::fill(row + count, row + used, row[count - 1]);
        const Batch batch{count,      signs, widths, raised, steepened, log_levels,
                          log_slopes, drops, shifts, centre, history,   profiles};
        machine.kernels->march(schedule.table, batch, scratch);
        for (int k = 0; k < count; ++k) {
            const double width = widths[k] * schedule.stages.back().zoom;
            results[k] = read_centre(schedule, options[k].option, width, centre + k);
            if (reader) reader(options[k], {schedule.table.nodes, schedule.table.x, profiles + k, width});
        }
    }

    // A put is valued in cash and a call in shares, so that both are bounded and exercised at low x.
    void list_obstacles(const Schedule& schedule, const Option& o, double* log_levels, double* log_slopes,
                        double* drops, double* shifts) const {
        const double spread = market.local ? 0 : market.variance(o, o.expiry) / 2, sign = o.sign();
        const double compensation = market.jumps.compensation() * o.expiry;
        const bool looks_up = schedule.is_plain && market.varies(o);
        const double rate = o.expiry * (o.rate + (schedule.is_plain && !looks_up ? market.rate.at(0) : 0));
        const double yield = o.expiry * (o.yield + (schedule.is_plain && !looks_up ? market.yield.at(0) : 0));
        double start = std::log(o.spot / o.strike), fallen = 0;
        size_t j = schedule.rows.size();
        schedule.for_payments(o, market, [&](int s, double, double drop, double shift) {
            drops[s * BATCH] = drop;
            shifts[s * BATCH] = shift;
            start += shift;
            fallen -= schedule.events[s].kept < 1 ? std::log(schedule.events[s].kept) : 0;
            for (int k = 0; k <= schedule.stages[s].steps; ++k) {
                const Schedule::Row& row = schedule.rows[--j];
                const double t = row.share * o.expiry;
                const double of_rate = rate * row.share + (looks_up ? market.rate.integral(t, 0) : row.rate);
                const double of_yield =
                    fallen + yield * row.share + (looks_up ? market.yield.integral(t, 0) : row.yield);
                log_levels[j * BATCH] = -(o.is_call ? of_yield : of_rate);
                log_slopes[j * BATCH] = sign * (start - compensation * row.share) -
                                        (o.is_call ? of_rate : of_yield) - spread * row.variance_share;
            }
        });
    }

    GridValue read_centre(const Schedule& schedule, const Option& o, double width,
                          const double* centre) const {
        // A second difference below this share of the value is noise.
        constexpr double ROUNDING = 1e-13;
        const double step = width * schedule.table.x[schedule.table.nodes / 2 + 1],
                     unit = o.is_call ? o.spot : o.strike;
        const double low = centre[0], middle = centre[BATCH], high = centre[2 * BATCH];
        const double above = std::expm1(step), below = above / (1 + above);
        const double left = (middle - low) / below, right = (high - middle) / above;
        const double slope = (left * above + right * below) / (below + above);
        double curvature = 2 * (right - left) / (below + above);
        if (std::abs(curvature) * step * step < ROUNDING * std::abs(middle)) curvature = 0;
        GridValue v;
        v.price = middle * unit;
        v.delta = o.is_call ? middle - slope : slope * unit / o.spot;
        v.gamma = curvature * unit / o.spot / o.spot;
        if (market.jumps.intensity > 0) {
            const double gain = market.jumps.seen_by(o).intensity * centre[3 * BATCH] * unit;
            v.theta = -gain - market.jumps.compensation() * ((o.is_call ? v.price : 0) - o.spot * v.delta);
        }
        const double ratio = o.is_call ? o.strike / o.spot : o.spot / o.strike, payoff = 1 - ratio;
        v.is_exercised = market.is_american && payoff > 0 && middle <= payoff + ROUNDING;
        // Without the parabola, several grids may all give the payoff although the option is worth a little
        // more.
        const double premiums[] = {low - payoff - ratio * below, middle - payoff,
                                   high - payoff + ratio * above};
        if (schedule.table.exercise == ANYWHERE && payoff > 0 &&
            *std::min_element(premiums, premiums + 3) <= ROUNDING)
            v.error = unit * std::abs(premiums[0] - 2 * premiums[1] + premiums[2]) / 2;
        return v;
    }
};

}  // namespace ncp
