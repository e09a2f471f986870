// The nodes in the logarithm of the spot, in units of a width that each option chooses.
#pragma once
#include <cmath>
#include <memory>
#include <mutex>
#include <vector>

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

// Spaced by a hyperbolic sine (Tavella and Randall). For fat tails, outer nodes carry that on.
struct Grid {
    static constexpr int FINEST_LEVEL = 8;
    std::vector<double> x, down, up, differences;

    // `outer` nodes are added to each end of the coarsest level.
    Grid(int level, int outer) {
        const int half = (HALF_NODES + outer) << level;
        for (int i = -half; i <= half; ++i) x.push_back(place(double(i) / (1 << level)));
        second_differences(x, down, up);
        differences.resize(4 * x.size());
        for (size_t i = 0; i < x.size(); ++i)
            for (size_t k = 1; k <= 4 && i + k < x.size(); ++k)
                differences[4 * i + k - 1] = 1 / (x[i + k] - x[i]);
    }

    static std::shared_ptr<const Grid> of(int level, int outer) {
        if (outer > 0) return std::make_shared<const Grid>(level, outer);
        static std::shared_ptr<const Grid> grids[FINEST_LEVEL + 1];
        static std::once_flag is_made[FINEST_LEVEL + 1];
        std::call_once(is_made[level], [=] { grids[level] = std::make_shared<const Grid>(level, 0); });
        return grids[level];
    }

    static double end_with(int outer) { return place(HALF_NODES + outer); }

private:
    static constexpr int HALF_NODES = 22;
    static constexpr double CONCENTRATION = 2.8;

    static double place(double i) {
        return HALF_WIDTH * std::sinh(CONCENTRATION * i / HALF_NODES) / std::sinh(CONCENTRATION);
    }
};

}  // namespace ncp
