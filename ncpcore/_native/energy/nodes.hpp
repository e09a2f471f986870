// Finds the nodes of a system such as elasticity, and each unknown's component, from the matrix alone.
//
// A shift of all nodes along one component is then nearly in the null space, which is what multigrid needs.
#pragma once
#include <cstdint>
#include <deque>
#include <numeric>
#include <utility>

#include "multigrid/ordering.hpp"

namespace ncp {

class Nodes {
public:
    int width = 0;  // the components of a full node; 0 if the matrix is no such system
    int count = 0;
    std::vector<int> node, component;  // of each unknown

    explicit Nodes(const MatrixView& matrix) : a(matrix) {
        for (int size : {3, 2})
            for (bool is_interleaved : {true, false})
                if (!width && a.n % size == 0 && fits(size, is_interleaved)) number(size, is_interleaved);
        if (!width && a.starts[a.n] >= LEAST_ROW * double(a.n) && may_have_twins() && group_by_reach())
            label_components();
        if (width && !is_elliptic()) width = 0;
    }

private:
    // A scalar stencil has fewer entries in a row than any system's.
    static constexpr int LEAST_ROW = 8, SAMPLES = 400;
    const MatrixView& a;
    std::vector<int> members;  // `width` for each node, with -1 for those missing

    // In the usual orders: all rows of a node should reach the same nodes, whichever of their entries vanish.
    bool fits(int size, bool is_interleaved) const {
        const int nodes = a.n / size;
        int sampled = 0, misfits = 0;
        // In a scalar stencil, rows far apart look alike too, but no row reaches the other "components".
        double entries = 0, crossing = 0;
        std::vector<int> all, own;
        const auto distinct = [](std::vector<int>& list) {
            std::sort(list.begin(), list.end());
            list.erase(std::unique(list.begin(), list.end()), list.end());
            return list.size();
        };
        for (int k = 0; k < nodes; k += 1 + nodes / SAMPLES, ++sampled) {
            double by_rows = 0;
            all.clear();
            for (int c = 0; c < size; ++c) {
                own.clear();
                const int i = is_interleaved ? k * size + c : c * nodes + k;
                a.for_row(i, [&](int j, double) {
                    own.push_back(is_interleaved ? j / size : j % nodes);
                    crossing += (is_interleaved ? j % size : j / nodes) != c;
                    ++entries;
                });
                by_rows += distinct(own);
                all.insert(all.end(), own.begin(), own.end());
            }
            misfits += by_rows < 0.9 * size * distinct(all);
        }
        return misfits <= 0.005 * sampled && crossing >= 0.25 * entries;
    }

    void number(int size, bool is_interleaved) {
        width = size;
        count = a.n / size;
        node.resize(a.n);
        component.resize(a.n);
        for (int i = 0; i < a.n; ++i) {
            node[i] = is_interleaved ? i / size : i % count;
            component[i] = is_interleaved ? i % size : i / count;
        }
    }

    static uint64_t mixed(uint64_t key) {
        key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9;
        key = (key ^ key >> 27) * 0x94d049bb133111eb;
        return key ^ key >> 31;
    }

    template <class Test>
    bool all_in_reach(int i, Test test) const {
        for (int k = a.starts[i]; k < a.starts[i + 1]; ++k)
            for (int m = a.starts[a.columns[k]]; m < a.starts[a.columns[k] + 1]; ++m)
                if (!test(a.columns[m])) return false;
        return true;
    }

    // A sample spares a scalar problem the search below: few of its unknowns reach all that another does.
    bool may_have_twins() const {
        constexpr int TRIES = 32, ENOUGH = 6;
        std::vector<char> seen_in(a.n, 0);
        std::vector<int> reach;
        int found = 0;
        for (char turn = 1; turn <= TRIES && found < ENOUGH; ++turn) {
            const int i = std::fmod(turn * 0.6180339887498949, 1.0) * a.n;
            reach.clear();
            all_in_reach(i, [&](int j) {
                if (std::exchange(seen_in[j], turn) != turn) reach.push_back(j);
                return true;
            });
            found += std::any_of(reach.begin(), reach.end(), [&](int j) {
                return j != i && all_in_reach(j, [&](int k) { return seen_in[k] == turn; });
            });
        }
        return found == ENOUGH;
    }

    // In any order, and with components removed: a node's unknowns reach the same ones in two steps, even
    // where entries vanish. Those sets are compared by their least members under many random rankings.
    bool group_by_reach() {
        constexpr int RANKINGS = 64;
        struct Ranks {
            int16_t of[RANKINGS];
        };
        Buffer<Ranks> ranks(a.n), least(a.n);
        for (size_t i = 0; i < size_t(a.n); ++i) {
            uint64_t words[sizeof(Ranks) / 8];
            for (size_t k = 0; k < std::size(words); ++k) words[k] = mixed(i * std::size(words) + k + 1);
            std::memcpy(&ranks[i], words, sizeof words);
        }
        for (int pass = 0; pass < 2; ++pass, ranks.swap(least)) {
            for (int i = 0; i < a.n; ++i) {
                Ranks own = ranks[i];
                a.for_row(i, [&](int j, double) {
                    for (int k = 0; k < RANKINGS; ++k) own.of[k] = std::min(own.of[k], ranks[j].of[k]);
                });
                least[i] = own;
            }
        }
        std::vector<std::pair<uint64_t, int>> keys(a.n);
        for (int i = 0; i < a.n; ++i) {
            uint64_t words[sizeof(Ranks) / 8], key = 0;
            std::memcpy(words, &ranks[i], sizeof words);
            for (uint64_t word : words) key = mixed(key + word);
            keys[i] = {key, i};
        }
        std::sort(keys.begin(), keys.end());
        std::vector<int> leader(a.n), sizes(a.n);
        for (int k = 0; k < a.n; ++k)
            ++sizes[leader[keys[k].second] = k && keys[k].first == keys[k - 1].first
                                                 ? leader[keys[k - 1].second]
                                                 : keys[k].second];
        for (int size : {2, 3})
            if (2.0 * size * std::count(sizes.begin(), sizes.end(), size) > a.n) width = size;
        if (!width) return false;
        node.resize(a.n);
        for (int i = 0; i < a.n; ++i) {
            // Nodes that the reach cannot tell apart become one for each unknown.
            const bool is_first = leader[i] == i || sizes[leader[i]] > width;
            node[i] = is_first ? count++ : node[leader[i]];
            if (is_first) members.resize(members.size() + width, -1);
            *std::find(members.begin() + size_t(node[i]) * width, members.end(), -1) = i;
        }
        return true;
    }

    struct Profile {
        static constexpr int SIZE = 32;
        float of[SIZE];

        void add(float factor, const Profile& other) {
            for (int k = 0; k < SIZE; ++k) of[k] += factor * other.of[k];
        }
        float dot(const Profile& other) const { return std::inner_product(of, of + SIZE, other.of, 0.0f); }
    };

    // Each unknown's values in random vectors that sweeps have smoothed, as a unit vector. Neighbours then
    // have nearly the same profile if they are of one component, and unrelated ones if not.
    Buffer<Profile> smooth_profiles() const {
        constexpr int SWEEPS = 5;
        Buffer<Profile> profiles(a.n);
        std::vector<double> scales(a.n);
        for (int i = 0; i < a.n; ++i) {
            scales[i] = 1 / std::sqrt(a.entry(i, i));
            const uint64_t signs = mixed(i + 1);
            for (int k = 0; k < Profile::SIZE; ++k) profiles[i].of[k] = signs >> k & 1 ? 1 : -1;
        }
        for (int sweep = 0; sweep < SWEEPS; ++sweep) {
            for (int i = 0; i < a.n; ++i) {
                Profile own = profiles[i];
                a.for_row(i,
                          [&](int j, double value) { own.add(-scales[i] * value * scales[j], profiles[j]); });
                profiles[i] = own;
            }
        }
        for (Profile& own : profiles) {
            const float length = std::sqrt(own.dot(own));
            for (float& value : own.of) value = length > 0 && length < HUGE_VALF ? value / length : 0;
        }
        return profiles;
    }

    // Spreads from node to node: each matches its unknowns to the components of those labelled around it.
    void label_components() {
        const Buffer<Profile> profiles = smooth_profiles();
        component.assign(a.n, -1);
        // Full nodes go first, since a lone unknown is easily misled until its whole neighbourhood is known.
        std::deque<int> full, partial;
        std::vector<int> latest(count, -1);
        const auto is_full = [&](int k) { return members[size_t(k + 1) * width - 1] >= 0; };
        const auto label = [&](int k) {
            const int* own = &members[size_t(k) * width];
            const int size = std::find(own, own + width, -1) - own;
            Profile around[3] = {};
            const auto hear = [&](int j, double) {
                if (latest[node[j]] < 0) (is_full(node[j]) ? full : partial).push_back(node[j]);
                if (std::exchange(latest[node[j]], k) == k) return;
                for (int m = 0; m < width; ++m)
                    if (const int i = members[size_t(node[j]) * width + m]; i >= 0 && component[i] >= 0)
                        around[component[i]].add(1, profiles[i]);
            };
            for (int m = 0; m < size; ++m) a.for_row(own[m], hear);
            float likeness[3][3] = {}, best = -HUGE_VALF;
            for (int m = 0; m < size; ++m)
                for (int c = 0; c < width; ++c) likeness[m][c] = profiles[own[m]].dot(around[c]);
            int labels[] = {0, 1, 2};
            do {
                const float total = likeness[0][labels[0]] + likeness[1][labels[1]] + likeness[2][labels[2]];
                for (int m = 0; m < size && total > best; ++m) component[own[m]] = labels[m];
                best = std::max(best, total);
            } while (std::next_permutation(labels, labels + width));
        };
        // Each piece starts from a full node, if it has one.
        for (bool must_be_full : {true, false}) {
            for (int root = 0; root < count; ++root) {
                if (latest[root] >= 0 || (must_be_full && !is_full(root))) continue;
                full.push_back(latest[root] = root);
                while (!full.empty() || !partial.empty()) {
                    std::deque<int>& queue = full.empty() ? partial : full;
                    label(queue.front());
                    queue.pop_front();
                }
            }
        }
    }

    // Within a component the couplings should be mostly negative and balance the diagonal, as a diffusion's
    // do.
    bool is_elliptic() const {
        int sampled = 0, balanced = 0;
        for (int i = 0; i < a.n; i += 1 + a.n / SAMPLES, ++sampled) {
            const double own = a.entry(i, i);
            double sum = 0;
            a.for_row(i, [&](int j, double value) {
                if (component[j] == component[i]) sum += value / std::sqrt(own * a.entry(j, j));
            });
            balanced += std::abs(sum) < 0.5;
        }
        return 2 * balanced > sampled;
    }
};

}  // namespace ncp
