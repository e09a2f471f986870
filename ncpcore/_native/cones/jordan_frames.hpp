// The curved cones of a product, each with a frame. The other unknowns keep their coordinates.
#pragma once
#include <cassert>
#include <memory>

#include "cones.hpp"
#include "second_order.hpp"
#include "semidefinite.hpp"

namespace ncp {

struct CurvedCone {
    int kind, start, size;
    int end() const { return start + size; }
};

// What a method is told of its set, beside the bounds.
struct CurvedCones {
    std::vector<CurvedCone> list;
    DenseRoutines routines{};

    CurvedCones() = default;

    CurvedCones(const ConeProduct& product, const DenseRoutines& routines) : routines(routines) {
        for (int k = 0; k < product.count; ++k) {
            const CurvedCone cone{product.kinds[k], product.starts[k],
                                  product.starts[k + 1] - product.starts[k]};
            if (cone.kind != FREE && cone.kind != NONNEGATIVE && cone.size > 1) list.push_back(cone);
        }
    }

    // For each unknown, the next of its cone, round and round. Empty without cones.
    std::vector<int> rings(int n) const {
        std::vector<int> next(list.empty() ? 0 : n);
        for (size_t i = 0; i < next.size(); ++i) next[i] = i;
        for (const CurvedCone& cone : list)
            for (int i = cone.start; i < cone.end(); ++i) next[i] = i + 1 < cone.end() ? i + 1 : cone.start;
        return next;
    }
};

inline std::unique_ptr<JordanFrame> new_frame(const CurvedCone& cone, Dense& dense) {
    if (cone.kind == SECOND_ORDER) return std::make_unique<SecondOrderFrame>(cone.size);
    return std::make_unique<SemidefiniteFrame>(cone.size, dense);
}

class JordanFrames {
public:
    struct Block {
        int start, size, first_value, rank;
        std::unique_ptr<JordanFrame> frame;
        int end() const { return start + size; }
    };
    Dense dense;
    std::vector<Block> blocks;
    int rank = 0;  // the number of spectral values in all
    // The spectral values of W^-1, while the frames are those of a scaling; else empty.
    std::vector<double> scaling;

    explicit JordanFrames(const CurvedCones& cones) : dense(cones.routines) {
        blocks.reserve(cones.list.size());
        first.resize(cones.list.empty() ? 0 : cones.list.back().end());
        second.resize(first.size());
        for (const CurvedCone& cone : cones.list) {
            assert((blocks.empty() || blocks.back().end() <= cone.start) && "cones come in order, apart");
            std::unique_ptr<JordanFrame> frame = new_frame(cone, dense);
            frame->list_pairs(&first[cone.start], &second[cone.start]);
            for (int k = cone.start; k < cone.end(); ++k) {
                first[k] += rank;
                second[k] += rank;
            }
            blocks.push_back({cone.start, cone.size, rank, frame->rank, std::move(frame)});
            rank += blocks.back().rank;
        }
    }

    JordanFrames(const JordanFrames&) = delete;

    bool empty() const { return blocks.empty(); }

    // visit(coordinate, its two spectral values)
    template <class Visit>
    void for_coordinates(const Block& block, Visit visit) const {
        for (int k = block.start; k < block.end(); ++k) visit(k, first[k], second[k]);
    }

    template <class Visit>
    void for_coordinates(Visit visit) const {
        for (const Block& block : blocks) for_coordinates(block, visit);
    }

    void enter(double* v) const {
        for (const Block& block : blocks) block.frame->enter(v + block.start);
    }

    void leave(double* v) const {
        for (const Block& block : blocks) block.frame->leave(v + block.start);
    }

    // Takes the frames of z, and returns its spectral values; NaN where it is not finite.
    std::vector<double> decompose(const double* z) {
        std::vector<double> values(rank);
        scaling.clear();
        for (const Block& block : blocks)
            if (!block.frame->decompose(z + block.start, &values[block.first_value]))
                std::fill_n(&values[block.first_value], block.rank, NAN);
        return values;
    }

    // Sets the cones' part of v to the point whose spectral values are value(block, index).
    template <class Value>
    void compose(double* v, Value value) const {
        for (const Block& block : blocks) {
            for_coordinates(block, [&](int k, int i, int j) { v[k] = i == j ? value(block, i) : 0; });
            block.frame->leave(v + block.start);
        }
    }

private:
    std::vector<int> first, second;
};

}  // namespace ncp
