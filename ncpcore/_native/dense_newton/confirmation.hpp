// The usual case of the verdict on nonlinear items: sized by a fresh Jacobian, and confirmed by F itself.
// It follows nonlinear.py and probes.py, and leaves to them any point that would need a second look.
#pragma once
#include "items.hpp"

namespace ncp {

class Confirmation {
public:
    // `direction` is the probe's, as in probes.py.
    Confirmation(Items& items, const Tolerances& tolerances, const double* direction)
        : s(items), tolerances(tolerances), direction(direction), workers(items.threads) {}

    // Whether the item's Jacobian still serves: x, and each row's terms, have moved by little since.
    static bool is_fresh(const Items& s, ptrdiff_t k) {
        const double *x = s.x[k], *before = s.taken_at[k], size = ConeProduct::largest(s.n, x);
        for (int i = 0; i < s.n; ++i) {
            if (!(std::abs(x[i] - before[i]) <= STALE * size)) return false;
            const double* row = s.jacobian[k] + i * s.n;
            double margin = 0;
            for (int j = 0; j < s.n; ++j)
                margin += std::abs(row[j]) * (STALE * std::abs(x[j]) - std::abs(x[j] - before[j]));
            if (!(margin >= 0)) return false;
        }
        return true;
    }

    // Those of the listed items that pass, with their excesses. Their Jacobians must be fresh.
    List passing(const List& list, double* excesses) {
        find_constants(list);
        for (ptrdiff_t k : list)
            for (int i = 0; i < s.n; ++i)
                s.trial[k][i] = std::clamp(s.x[k][i] + s.precision.move * direction[i] * s.x[k][i],
                                           s.lower[k][i], s.upper[k][i]);
        s.ask(OPTIONAL_VALUE, list, s.trial, s.trial_f);
        return s.select(list, [&](ptrdiff_t k, int member) {
            UsualVerdict& verdict = workers[member];
            const JudgedPoint point{s.region(k), {s.n, s.jacobian[k]}, s.x[k], s.f[k], constants()[k]};
            excesses[k] = verdict.excess(s.alone, tolerances, point, 0);
            return excesses[k] <= 1 && !(verdict.has_shared_data && is_far(k)) && is_borne_out(k, verdict);
        });
    }

private:
    // A Jacobian serves until x has moved by the first share. The others are the limits of probes.py, beyond
    // which a point needs a second look.
    static constexpr double STALE = 1e-3, FAR = 1e5, FLAT = 1e-14;
    Items& s;
    const Tolerances& tolerances;
    const double* direction;
    std::vector<UsualVerdict> workers;

    // The steps are over, so their table is free.
    const Table& constants() const { return s.target; }

    // F at the point of the set nearest to zero. Where that is undefined, sizes at a point nearby stand in.
    void find_constants(const List& list) {
        const List unknown = s.select(list, [&](ptrdiff_t k, int) {
            for (int i = 0; i < s.n; ++i) s.trial[k][i] = s.region(k).origin(i);
            std::copy_n(s.f0[k], s.n, constants()[k]);
            return !std::equal(s.x0[k], s.x0[k] + s.n, s.trial[k]);
        });
        s.ask(OPTIONAL_VALUE, unknown, s.trial, constants());
        const List undefined = s.select(unknown, [&](ptrdiff_t k, int) {
            if (are_finite(s.n, constants()[k])) return false;
            for (int i = 0; i < s.n; ++i)
                s.trial_f[k][i] = s.trial[k][i] + std::clamp(s.x0[k][i] - s.trial[k][i], -1.0, 1.0);
            s.region(k).project(s.alone, s.trial_f[k], s.trial[k]);
            return true;
        });
        s.ask(OPTIONAL_VALUE, undefined, s.trial, s.trial_f);
        std::vector<double> terms(s.n);
        for (ptrdiff_t k : undefined) {
            MatrixView{s.n, s.jacobian[k]}.absolute_product(s.alone, s.trial[k], terms.data());
            for (int i = 0; i < s.n; ++i)
                if (!std::isfinite(constants()[k][i]))
                    constants()[k][i] = std::min(std::fmax(std::abs(s.trial_f[k][i]), terms[i]), 1e300);
        }
    }

    bool is_far(ptrdiff_t k) const {
        for (int i = 0; i < s.n; ++i)
            if (std::abs(s.x[k][i] - s.region(k).origin(i)) > FAR) return true;
        return false;
    }

    // Whether the probe changed F as the Jacobian says, and left no row flat at zero.
    bool is_borne_out(ptrdiff_t k, UsualVerdict& verdict) const {
        const double *x = s.x[k], *f = s.f[k];
        const double swallowed = 10 * tolerances.roundoff * ConeProduct::largest(s.n, x);
        s.region(k).cone_maximum(verdict.plain.data());
        for (int i = 0; i < s.n; ++i) {
            if (verdict.errors[i] < -tolerances.roundoff * verdict.terms[i] && f[i] != 0) continue;
            double expected = 0, seen = std::abs(s.trial_f[k][i] - f[i]);
            for (int j = 0; j < s.n; ++j) expected += s.jacobian[k][i * s.n + j] * (s.trial[k][j] - x[j]);
            if (!(seen < HUGE_VAL)) seen = 0;
            if (10 * seen < std::abs(expected) - 1e-2 * s.precision.move * verdict.plain[i]) return false;
            const double before = std::max(std::abs(constants()[k][i]), std::abs(s.f0[k][i]));
            if (f[i] == 0 && before > 0 && seen <= std::max(swallowed, FLAT * before)) return false;
        }
        return true;
    }
};

}  // namespace ncp
