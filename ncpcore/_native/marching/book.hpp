// What Python calls: a book in columns, and answers in columns.
#pragma once
#include "greeks.hpp"
#include "implied.hpp"
#include "ladders.hpp"
#include "table.hpp"

namespace ncp {

// Returns false if it has raised.
using VarianceCallback = bool (*)(void*, int steps, int nodes, int outer, const double* times,
                                  const double* middles, const double* offsets, double shift,
                                  double* variances);

class Book {
public:
    Market market;
    std::vector<Option> options;
    double local_vol = 0;
    std::vector<double> times;  // these four are set by `record`
    Buffer<double> spots, values;
    int outer_nodes = 0;

    void use_local_variance(VarianceCallback callback, void* context) {
        market.local = [=](auto... arguments) {
            if (!callback(context, arguments...)) throw Interrupted();
        };
    }

    // A row for each field of Value.
    void price(const Machine& machine, Interrupt& interrupt, double* table) const {
        Pricer pricer(machine, market, interrupt);
        pricer.local_vol = local_vol;
        const std::vector<Value> results = pricer.price(options);
        for (size_t k = 0; k < options.size(); ++k) store(results[k], k, table);
    }

    void price_ladders(const Machine& machine, Interrupt& interrupt, ptrdiff_t rungs, const double* spots,
                       double* prices) const {
        Pricer pricer(machine, market, interrupt);
        Ladders(pricer, rungs, spots, prices).price(options);
    }

    // For a table that another engine has filled.
    void limit(double* table) const {
        const size_t n = options.size();
        for (size_t k = 0; k < n; ++k) {
            Value v{table[k], table[n + k], table[2 * n + k], table[3 * n + k], table[4 * n + k]};
            keep_within_limits(v, options[k], market);
            store(v, k, table);
        }
    }

    // Two rows.
    void differentiate(const Machine& machine, Interrupt& interrupt, int greek, double* table) const {
        Pricer pricer(machine, market, interrupt);
        const std::vector<Pair> results = Bumps(pricer, Greek(greek)).slopes(options);
        for (size_t k = 0; k < options.size(); ++k)
            for (int m : {0, 1}) table[m * options.size() + k] = results[k][m] + 0.0;
    }

    // Rows for the volatility, the Outcome and the limit.
    void invert(const Machine& machine, Interrupt& interrupt, const double* prices, double* table) const {
        Pricer pricer(machine, market, interrupt);
        const std::vector<Implied> results = implied_vols(pricer, options, prices);
        for (size_t k = 0, n = options.size(); k < n; ++k) {
            table[k] = results[k].vol;
            table[n + k] = results[k].outcome;
            table[2 * n + k] = results[k].limit;
        }
    }

    void record(const Machine& machine, Interrupt& interrupt, int level) {
        Pricer pricer(machine, market, interrupt);
        const Gridded own(pricer.off_zero(pricer.prepared(options.at(0))), market, 0);
        pricer.grids.record(own, level, times, spots, values);
        outer_nodes = own.cohort.outer_nodes << level;
    }

private:
    void store(const Value& v, size_t k, double* table) const {
        const double fields[] = {v.price, v.delta, v.gamma, v.theta, v.error};
        for (size_t m = 0; m < std::size(fields); ++m) table[m * options.size() + k] = fields[m] + 0.0;
    }
};

}  // namespace ncp
