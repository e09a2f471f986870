// Solves with Q'MQ + diag(shifts), where Q holds the cones' frames, through factors of layout.hpp's matrix.
#pragma once
#include "factors/system.hpp"
#include "schur.hpp"

namespace ncp {

// Q'MQ, for products.
struct FramedMatrix {
    const MatrixView& matrix;
    const JordanFrames& frames;
    const int n;

    FramedMatrix(const MatrixView& matrix, const JordanFrames& frames)
        : matrix(matrix), frames(frames), n(matrix.n), point(frames.empty() ? 0 : n), image(point.size()) {}

    void affine(const Machine& machine, const double* x, const double* q, double* out) const {
        if (frames.empty()) return matrix.affine(machine, x, q, out);
        std::copy_n(x, n, point.data());
        frames.leave(point.data());
        std::fill(image.begin(), image.end(), 0.0);
        matrix.affine(machine, point.data(), image.data(), image.data());
        frames.enter(image.data());
        for (int i = 0; i < n; ++i) out[i] = image[i] + q[i];
    }

private:
    mutable Buffer<double> point, image;
};

class FramedFactors : public Preconditioner {
public:
    // `inner` is for the layout's pattern.
    FramedFactors(const ConeLayout& layout, JordanFrames& frames, Preconditioner& inner)
        : layout(layout),
          frames(frames),
          inner(inner),
          values(layout.columns.size()),
          own_shifts(layout.n),
          own_floors(layout.n),
          own_factors(layout.n),
          right(layout.n),
          answer(layout.n),
          work(layout.place.size()) {
        for (size_t c = 0; c < layout.parts.size(); ++c) {
            const Part& part = layout.parts[c];
            const Block& block = frames.blocks[c];
            if (part.treatment == ConeLayout::TURNED) turned.push_back({block});
            if (part.treatment == ConeLayout::EXTENDED) extended.push_back({block, part.axes});
            if (part.treatment == ConeLayout::ELIMINATED)
                eliminated.push_back({block, part, SchurComplement(part, *block.frame, frames.dense)});
        }
        turned_at.assign(layout.n, -1);
        for (size_t t = 0; t < turned.size(); ++t) turned_at[layout.place[turned[t].block.start]] = t;
    }

    void prepare(const Machine& machine, const FactorInput& input, Interrupt& interrupt) override {
        const MatrixView& matrix = input.matrix;
        const double *shifts = input.shifts, *floors = input.floors, *row_factors = input.row_factors;
        entries = matrix.values;
        std::fill(values.begin(), values.end(), 0.0);
        for (size_t k = 0; k < layout.targets.size(); ++k)
            if (layout.targets[k] >= 0) values[layout.targets[k]] = entries[k];
        for (int i = 0; i < matrix.n; ++i) {
            if (const int at = layout.place[i]; at >= 0) {
                own_shifts[at] = shifts[i];
                own_floors[at] = floors[i];
                own_factors[at] = row_factors ? row_factors[i] : 1;
            }
        }
        for (Eliminated& cone : eliminated) eliminate(cone, matrix, shifts, row_factors, interrupt);
        for (Extended& cone : extended) extend(cone, shifts + cone.block.start);
        turn_matrix(interrupt);
        const MatrixView own{layout.n, values.data(), layout.starts.data(), layout.columns.data()};
        const double* factors = row_factors ? own_factors.data() : nullptr;
        inner.prepare(machine, {own, own_shifts.data(), own_floors.data(), factors, false}, interrupt);
    }

    void apply(const double* b, double* x) override {
        const int n = layout.place.size();
        std::copy_n(b, n, work.data());
        for (const Extended& cone : extended) cone.leave_right_side(&work[cone.block.start]);
        if (!eliminated.empty()) pass_to_neighbours();
        std::fill(right.begin(), right.end(), 0.0);
        for (int i = 0; i < n; ++i)
            if (layout.place[i] >= 0) right[layout.place[i]] = work[i];
        inner.apply(right.data(), answer.data());
        for (int i = 0; i < n; ++i) x[i] = layout.place[i] >= 0 ? answer[layout.place[i]] : b[i];
        if (!eliminated.empty()) recover_eliminated(x);
        for (const Extended& cone : extended) cone.enter_answer(x + cone.block.start, &answer[cone.axes]);
    }

    double relative_cost() const override {
        double factoring = inner.relative_cost() * layout.columns.size(), solving = layout.columns.size();
        for (const Eliminated& cone : eliminated) {
            const double cube = std::pow(cone.block.rank, 3);
            factoring += 0.02 * std::min(cone.schur.gram_cost, cone.schur.kronecker_cost) + cube;
            solving += cube;
        }
        return factoring / std::max(solving, 1.0);
    }

    bool extend_precision() override {
        const bool has_shortcuts = may_use_kronecker && !eliminated.empty();
        may_use_kronecker = false;
        return inner.extend_precision() || has_shortcuts;
    }

    bool is_rough() const override { return !layout.is_exact; }

private:
    using Part = ConeLayout::Part;
    using Block = JordanFrames::Block;
    // Up to this size a cone's frame is written out as a matrix.
    static constexpr int LARGEST_WRITTEN_OUT = 12;

    struct Turned {
        const Block& block;
        std::vector<double> entering;  // by rows
    };

    // The cone's block is across I + the sum of excess a a' over its axes a. The extra unknown of an axis is
    // excess a'x / length, and its column is length a.
    struct Extended {
        const Block& block;
        int axes;
        double across = 0, excess[2] = {}, length[2] = {};

        bool is_stiff(int axis) const { return excess[axis] > across; }

        void leave_right_side(double* b) const {
            for (int axis : {0, 1})
                if (excess[axis] == HUGE_VAL) b[axis] = 0;
            block.frame->leave(b);
        }

        // Along a stiff axis x is tiny, and known to more digits from the extra unknown.
        void enter_answer(double* x, const double* extras) const {
            block.frame->enter(x);
            for (int axis : {0, 1})
                if (is_stiff(axis)) x[axis] = extras[axis] * length[axis] / excess[axis];
        }
    };

    struct Eliminated {
        const Block& block;
        const Part& part;
        SchurComplement schur;
        std::vector<double> inverses;  // of its diagonal block
    };

    const ConeLayout& layout;
    JordanFrames& frames;
    Preconditioner& inner;
    const double* entries = nullptr;
    Buffer<double> values, own_shifts, own_floors, own_factors, right, answer, work, passed;
    std::vector<Turned> turned;
    std::vector<Extended> extended;
    std::vector<Eliminated> eliminated;
    std::vector<int> turned_at;  // for the first place of each turned cone
    bool may_use_kronecker = true;

    void eliminate(Eliminated& cone, const MatrixView& matrix, const double* shifts,
                   const double* row_factors, Interrupt& interrupt) {
        const Block& block = cone.block;
        const std::vector<int>& neighbours = cone.part.neighbours;
        double own = 0;
        for (int i = block.start; i < block.end(); ++i) own += std::max(matrix.entry(i, i), 0.0) / block.size;
        cone.inverses.resize(block.size);
        if (own == 0 && suits_kronecker(cone)) {
            const double* scaling = frames.scaling.data();
            frames.for_coordinates(block, [&](int k, int i, int j) {
                cone.inverses[k - block.start] = 1 / (scaling[i] * scaling[j]);
            });
            cone.schur.form_by_kronecker(entries, scaling + block.first_value, row_factors, interrupt);
        } else {
            for (int k = 0; k < block.size; ++k) cone.inverses[k] = 1 / (own + shifts[block.start + k]);
            if (!neighbours.empty())
                cone.schur.form_by_gram(entries, cone.inverses.data(), row_factors, interrupt);
        }
        const size_t count = neighbours.size();
        for (size_t a = 0; a < count; ++a) {
            const int row = layout.place[neighbours[a]];
            const double sign = row_factors ? row_factors[block.start] / row_factors[neighbours[a]] : 1;
            int at = layout.starts[row];
            for (size_t b = 0; b < count; ++b, ++at) {
                at = layout.find(row, layout.place[neighbours[b]], at);
                values[at] -= sign * cone.schur.values[row_factors ? a * count + b : b * count + a];
            }
        }
    }

    // That form leaves out the regularisation, and loses digits as the scaling spread.
    bool suits_kronecker(const Eliminated& cone) const {
        constexpr double WIDEST = 1e9;
        if (!may_use_kronecker || frames.scaling.empty()) return false;
        const auto scaling = frames.scaling.begin() + cone.block.first_value;
        const auto [least, most] = std::minmax_element(scaling, scaling + cone.block.rank);
        return 2 * cone.schur.kronecker_cost < cone.schur.gram_cost && *most < WIDEST * *least;
    }

    void extend(Extended& cone, const double* shifts) {
        const int size = cone.block.size, head = layout.place[cone.block.start];
        cone.across = shifts[2];
        own_shifts[head] = own_shifts[head + 1] = cone.across;
        for (int axis : {0, 1}) {
            const int extra = cone.axes + axis;
            const double excess = cone.excess[axis] = cone.across < HUGE_VAL ? shifts[axis] - cone.across : 0;
            const double square = std::min(std::abs(excess), std::max(cone.across, 1.0));
            const double length = cone.length[axis] = std::sqrt(square), sign = excess > 0 ? -1 : 1;
            own_shifts[extra] = excess == 0 ? 1 : square / std::abs(excess);
            own_floors[extra] = 1e-15;
            own_factors[extra] = sign * own_factors[head];
            double* row = &values[layout.starts[extra]];
            row[axis] = sign * length;
            cone.block.frame->leave(row);
            for (int k = 0; k < size; ++k) values[layout.starts[head + k + 1] - 2 + axis] = sign * row[k];
        }
    }

    template <int fixed_size>
    static void turn_lines(int given_size, const double* entering, double* v, size_t step, size_t count) {
        const int size = fixed_size ? fixed_size : given_size;
        for (size_t line = 0; line < count; ++line) {
            double old[fixed_size ? fixed_size : LARGEST_WRITTEN_OUT];
            for (int k = 0; k < size; ++k) old[k] = v[k * step + line];
            for (int i = 0; i < size; ++i) {
                double sum = 0;
                for (int k = 0; k < size; ++k) sum += entering[i * size + k] * old[k];
                v[i * step + line] = sum;
            }
        }
    }

    // Enters `count` vectors that lie side by side, each with its entries `step` apart.
    void turn(const Turned& cone, double* v, size_t step, size_t count) {
        const int size = cone.block.size;
        if (size == 3) return turn_lines<3>(size, cone.entering.data(), v, step, count);
        if (size <= LARGEST_WRITTEN_OUT) return turn_lines<0>(size, cone.entering.data(), v, step, count);
        for (size_t line = 0; line < count; ++line) {
            for (int k = 0; k < size; ++k) work[k] = v[k * step + line];
            if (largest_entry(work.data(), size) == 0) continue;
            cone.block.frame->enter(work.data());
            for (int k = 0; k < size; ++k) v[k * step + line] = work[k];
        }
    }

    void turn_matrix(Interrupt& interrupt) {
        if (turned.empty()) return;
        for (Turned& cone : turned) {
            const int size = cone.block.size;
            if (size > LARGEST_WRITTEN_OUT) continue;
            cone.entering.assign(size * size, 0.0);
            for (int i = 0; i < size; ++i) {
                cone.entering[i * size + i] = 1;
                cone.block.frame->leave(&cone.entering[i * size]);
            }
        }
        for (int row = 0, height; row < layout.n; row += height) {
            const Turned* own = turned_at[row] >= 0 ? &turned[turned_at[row]] : nullptr;
            const size_t begin = layout.starts[row], length = layout.starts[row + 1] - begin;
            height = own ? own->block.size : 1;
            for (size_t k = begin; k < begin + length; ++k) {
                if (turned_at[layout.columns[k]] < 0) continue;
                const Turned& other = turned[turned_at[layout.columns[k]]];
                for (int i = 0; i < height; ++i) turn(other, &values[k + i * length], 1, 1);
                k += other.block.size - 1;
            }
            if (own) turn(*own, &values[begin], length, length);
            interrupt.after_work(10.0 * height * height * length);
        }
    }

    void pass_to_neighbours() {
        passed.assign(work.size(), 0.0);
        for (const Eliminated& cone : eliminated) {
            double* own = &work[cone.block.start];
            for (int k = 0; k < cone.block.size; ++k) own[k] *= cone.inverses[k];
            cone.block.frame->leave(own);
            for (size_t a = 0; a < cone.part.neighbours.size(); ++a) {
                double sum = 0;
                for (const auto [coordinate, source] : cone.part.rows.lines[a])
                    sum += entries[source] * own[coordinate];
                passed[cone.part.neighbours[a]] += sum;
            }
        }
        for (const Turned& cone : turned) cone.block.frame->enter(&passed[cone.block.start]);
        for (size_t i = 0; i < work.size(); ++i) work[i] -= passed[i];
    }

    // On entry, x holds the right side for the eliminated cones.
    void recover_eliminated(double* x) {
        std::copy_n(x, work.size(), work.data());
        for (const Turned& cone : turned) cone.block.frame->leave(&work[cone.block.start]);
        for (const Eliminated& cone : eliminated) {
            double *image = &work[cone.block.start], *own = x + cone.block.start;
            std::fill_n(image, cone.block.size, 0.0);
            for (size_t b = 0; b < cone.part.neighbours.size(); ++b) {
                const double value = work[cone.part.neighbours[b]];
                for (const auto [coordinate, source] : cone.part.columns.lines[b])
                    image[coordinate] += entries[source] * value;
            }
            cone.block.frame->enter(image);
            for (int k = 0; k < cone.block.size; ++k) own[k] = cone.inverses[k] * (own[k] - image[k]);
        }
    }
};

}  // namespace ncp
