// Prices in a flat market by the integral equation, on more and more nodes until the error is within `tol`.
#pragma once
#include "common/interrupt.hpp"
#include "common/storage.hpp"
#include "common/threaded.hpp"
#include "formulas.hpp"
#include "rules.hpp"

namespace ncp {

// Near the tolerance, an answer passes gradually from one level to the next. A switch would be a jump, which
// a risk system's own bumps would magnify. This is the share that is left to finer levels.
inline double onward_share(double error, double tol) {
    using namespace pricing::tolerance;
    const double t = error <= START * tol ? 0 : std::fmin((error / tol - START) / (1 - START), 1.0);
    return t * t * (3 - 2 * t);
}

struct FlatOption {
    Option option;
    int index;
    Value value = {};  // its error is not finite if the method has failed
    int level = 0;     // the finest that was used
};

class FlatPricer {
public:
    FlatPricer(const Machine& machine, const Market& market, Interrupt& interrupt)
        : machine(machine), market(market), interrupt(interrupt) {}

    // With a single boundary, and no drift so strong that the integrands have steps.
    bool takes(const Option& o) const {
        using namespace pricing::integral;
        if (market.is_stepped || !market.is_flat_for(o)) return false;
        const Put put = Put::of(o, market);
        return put.rate > 1e-12 &&
               std::abs(put.rate - put.yield) * put.expiry <= STRONGEST_DRIFT * put.deviation();
    }

    void refine(std::vector<FlatOption>& options, int finest) {
        for_blocks_of(options, [&](Block& block) { block.refine(finest); });
    }

    // On the options' own levels, with boundaries that are converged well enough for small bumps.
    void price_on_levels(std::vector<FlatOption>& options) {
        for_blocks_of(options, [&](Block& block) { block.price_on_levels(); });
    }

private:
    static constexpr ptrdiff_t BLOCK_SIZE = 128, BLOCKS_BETWEEN_CHECKS = 8;
    const Machine& machine;
    const Market& market;
    Interrupt& interrupt;

    class Block {
    public:
        Block(const FlatPricer& pricer, FlatOption* options, int count, double* scratch)
            : kernels(*pricer.machine.kernels), scratch(scratch), boundaries(count * MOST_BOUNDARY_NODES) {
            puts.reserve(count);
            distinct.reserve(count);
            states.reserve(count);
            for (int k = 0; k < count; ++k) {
                const Put put = Put::of(options[k].option, pricer.market);
                const bool is_alike = k > 0 && put.has_terms_of(states.back().put);
                puts.push_back({put.spot / put.strike, put.expiry, put.rate, put.yield, put.vol,
                                is_alike ? puts.back().b : &boundaries[k * MOST_BOUNDARY_NODES]});
                states.push_back({&options[k], put});
            }
        }

        void refine(int finest) {
            for (int level = 0; !puts.empty(); ++level) {
                const IntegralRule& rule = Rules::of(level);
                find_boundaries(rule, step_accuracy(level));
                kernels.value_puts(rule, puts.data(), puts.size());
                keep([&](const FlatPut& put, State& own) {
                    return goes_on(put, own, level, level == finest);
                });
            }
        }

        void price_on_levels() {
            for (int level = 0; !puts.empty(); ++level) {
                find_boundaries(Rules::of(level), level ? BUMP_ACCURACY : step_accuracy(0));
                if (level > 0) kernels.value_puts(Rules::of(level), puts.data(), puts.size());
                keep([&](const FlatPut& put, State& own) {
                    if (level < own.option->level) return true;
                    own.option->value = own.in_money(put);
                    return false;
                });
            }
        }

    private:
        // Of Newton's last step, which leaves about its square.
        static double step_accuracy(int level) { return level ? 3e-3 / std::pow(3, level) : 2e-2; }
        static constexpr double BUMP_ACCURACY = 1e-7;
        // Of `tol`. An estimate that is far smaller may overlook what has not mattered so far.
        static constexpr double LEAST_ERROR = 1e-2;
        struct State {
            FlatOption* option;
            Put put;
            FlatPut coarse = {};
            double change = 0, weight = 1;

            Value in_money(const FlatPut& unit) const {
                const Value v{put.strike * unit.price, unit.delta, unit.gamma / put.strike};
                if (!option->option.is_call) return v;
                return unit.distance <= 0 ? Value{v.price, 1} : put.as_call(v);
            }
        };
        const Kernels& kernels;
        double* scratch;
        Buffer<double> boundaries;
        std::vector<FlatPut> puts, distinct;
        std::vector<State> states;

        // Neighbours that differ only in spot and strike share theirs.
        void find_boundaries(const IntegralRule& rule, double accuracy) {
            distinct.clear();
            for (const FlatPut& put : puts)
                if (distinct.empty() || put.b != distinct.back().b) distinct.push_back(put);
            kernels.find_boundaries(rule, distinct.data(), distinct.size(), accuracy, scratch);
        }

        template <class Test>
        void keep(Test test) {
            size_t kept = 0;
            for (size_t k = 0; k < puts.size(); ++k) {
                if (!test(puts[k], states[k])) continue;
                puts[kept] = puts[k];
                states[kept++] = states[k];
            }
            puts.resize(kept);
            states.resize(kept);
        }

        static bool goes_on(const FlatPut& put, State& own, int level, bool is_finest) {
            Value v = own.in_money(put);
            const FlatPut coarse = std::exchange(own.coarse, put);
            if (!std::isfinite(v.price + v.delta + v.gamma + put.distance))
                return own.option->value.error = HUGE_VAL, false;
            if (level == 0) return true;
            v.error = std::max(own.put.strike * estimate(coarse, put, own.change, level),
                               put.distance > 0 ? LEAST_ERROR * own.option->option.tol : 0);
            const double onward = is_finest ? 0 : onward_share(v.error, own.option->option.tol);
            own.option->value.add(own.weight * (1 - onward), v);
            own.option->level = level;
            own.weight *= onward;
            return onward > 0;
        }

        // The change from the coarser level is mostly that level's error. It can vanish by chance, so the
        // change in delta, the one before, and the boundary's last terms count too.
        static double estimate(const FlatPut& coarse, const FlatPut& fine, double& change, int level) {
            using namespace pricing::integral;
            const double deviation = fine.vol * std::sqrt(fine.expiry),
                         reach = std::min(deviation, 1.0) * fine.spot;
            const double earlier =
                std::exchange(change, std::max(std::abs(fine.price - coarse.price),
                                               BY_DELTA * reach * std::abs(fine.delta - coarse.delta)));
            const double by_tail = TAIL * fine.doubt / (Rules::NODES[level] * Rules::NODES[level]);
            // A spot that both levels exercise may be just outside the true boundary.
            const double doubt = std::clamp(std::abs(fine.distance - coarse.distance) + fine.distance, 0.0,
                                            std::abs(fine.distance - coarse.distance));
            const double by_edge = fine.distance <= 0 ? fine.rate * std::pow(doubt / fine.vol, 2) : 0;
            return std::max({LAST * change, EARLIER * earlier, by_edge, by_tail});
        }
    };

    template <class Work>
    void for_blocks_of(std::vector<FlatOption>& options, Work work) {
        const ptrdiff_t count = options.size(), blocks = (count + BLOCK_SIZE - 1) / BLOCK_SIZE;
        const int threads = std::min<ptrdiff_t>(machine.threads, blocks);
        Buffer<double> scratch(size_t(INTEGRAL_SCRATCH) * threads);
        for (ptrdiff_t first = 0; first < blocks; first += BLOCKS_BETWEEN_CHECKS * threads) {
            for_tasks_of_members(std::min(BLOCKS_BETWEEN_CHECKS * threads, blocks - first), threads,
                                 [&](ptrdiff_t k, int member) {
                                     const ptrdiff_t begin = (first + k) * BLOCK_SIZE;
                                     Block block(*this, &options[begin], std::min(BLOCK_SIZE, count - begin),
                                                 &scratch[size_t(INTEGRAL_SCRATCH) * member]);
                                     work(block);
                                 });
            interrupt.after_work(2e4 * std::min(count, BLOCK_SIZE * BLOCKS_BETWEEN_CHECKS));
        }
    }
};

}  // namespace ncp
