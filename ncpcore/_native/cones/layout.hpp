// The pattern of the matrix that is factored for Q'MQ + diag(shifts), where Q holds the cones' frames.
//
// A small cone's rows and columns are turned into its frame, which fills each block that they touch. A large
// second-order cone stays as it is, with two more unknowns for its axes. A large semidefinite cone is
// eliminated, which leaves a dense block on its neighbours.
#pragma once
#include "common/storage.hpp"
#include "jordan_frames.hpp"
#include "matrix/matrix.hpp"

namespace ncp {

// The entries that tie an eliminated cone to each of its neighbours, along a row or a column of M.
struct Coupling {
    struct Entry {
        int coordinate, source;  // within the cone; and among M's values
    };
    std::vector<std::vector<Entry>> lines;
    size_t entries = 0;
};

class ConeLayout {
public:
    enum Treatment { TURNED, EXTENDED, ELIMINATED };
    struct Part {
        Treatment treatment;
        int axes = -1;                // EXTENDED: the place of its first extra unknown
        std::vector<int> neighbours;  // ELIMINATED, as the rest
        Coupling rows, columns;
    };
    std::vector<Part> parts;  // for each curved cone
    std::vector<int> place;   // of each unknown in the factored matrix, or -1
    int n = 0;
    std::vector<int> starts;
    Buffer<int> columns, targets;  // the latter for each entry of M, or -1
    // False where an eliminated cone's own block is only near a multiple of the identity.
    bool is_exact = true;
    bool fits = true;

    ConeLayout(const MatrixView& matrix, const CurvedCones& cones)
        : parts(cones.list.size()), place(matrix.n), cone_of(matrix.n, -1) {
        for (size_t c = 0; c < parts.size(); ++c)
            std::fill_n(&cone_of[cones.list[c].start], cones.list[c].size, int(c));
        choose_treatments(matrix, cones);
        for (int i = 0; i < matrix.n; ++i) place[i] = is(i, ELIMINATED) ? -1 : n++;
        for (Part& part : parts) {
            if (part.treatment != EXTENDED) continue;
            part.axes = n;
            n += 2;
        }
        list_couplings(matrix, cones);
        if (fits) list_pattern(matrix, cones);
    }

    // Where the entry in this row and column is stored, which is at `from` or later.
    int find(int row, int column, int from) const {
        if (columns[from] == column) return from;
        return std::lower_bound(&columns[from], columns.data() + starts[row + 1], column) - columns.data();
    }

private:
    // Sizes up to which a cone is always turned; and at all, since that takes a dense block.
    static constexpr int SMALL_SECOND_ORDER = 12, SMALL_SEMIDEFINITE = 21, LARGEST_TURNED = 1300;
    static constexpr double MOST_ENTRIES = 1.5e8;
    std::vector<int> cone_of;

    bool is(int i, Treatment treatment) const {
        return cone_of[i] >= 0 && parts[cone_of[i]].treatment == treatment;
    }

    void choose_treatments(const MatrixView& matrix, const CurvedCones& cones) {
        Dense unused(cones.routines);
        for (size_t c = 0; c < parts.size(); ++c) {
            const CurvedCone& cone = cones.list[c];
            parts[c].treatment = TURNED;
            if (cone.size <= SMALL_SECOND_ORDER) continue;
            if (new_frame(cone, unused)->large_form() == LargeForm::TWO_AXES) {
                parts[c].treatment = EXTENDED;
            } else if (cone.size > SMALL_SEMIDEFINITE) {
                parts[c].treatment = ELIMINATED;
            }
        }
        for (size_t c = 0; c < parts.size(); ++c) {
            const CurvedCone& cone = cones.list[c];
            if (parts[c].treatment != ELIMINATED || stands_alone(matrix, cone)) continue;
            if (cone.size <= LARGEST_TURNED) {
                parts[c].treatment = TURNED;
            } else {
                is_exact = false;
            }
        }
    }

    // Whether the cone's rows, among all eliminated unknowns, hold just one number on the diagonal.
    bool stands_alone(const MatrixView& matrix, const CurvedCone& cone) const {
        const double own = matrix.entry(cone.start, cone.start);
        bool holds = true;
        for (int i = cone.start; i < cone.end() && holds; ++i) {
            holds = std::abs(matrix.entry(i, i) - own) <= 1e-14 * std::abs(own);
            matrix.for_row(i,
                           [&](int j, double value) { holds &= j == i || value == 0 || !is(j, ELIMINATED); });
        }
        return holds;
    }

    void list_couplings(const MatrixView& matrix, const CurvedCones& cones) {
        // visit(part, its coupling, the neighbour, the entry)
        const auto for_ties = [&](auto visit) {
            for (int i = 0; i < matrix.n; ++i) {
                for (int k = matrix.starts[i]; k < matrix.starts[i + 1]; ++k) {
                    const int j = matrix.columns[k];
                    if ((place[i] < 0) == (place[j] < 0)) continue;
                    const int inner = place[i] < 0 ? i : j, c = cone_of[inner];
                    visit(parts[c], inner == i ? parts[c].columns : parts[c].rows, i + j - inner,
                          Coupling::Entry{inner - cones.list[c].start, k});
                }
            }
        };
        if (std::find(place.begin(), place.end(), -1) == place.end()) return;
        for_ties([](Part& part, Coupling&, int neighbour, Coupling::Entry) {
            if (part.neighbours.empty() || part.neighbours.back() != neighbour)
                part.neighbours.push_back(neighbour);
        });
        for (Part& part : parts) {
            std::vector<int>& list = part.neighbours;
            std::sort(list.begin(), list.end());
            list.erase(std::unique(list.begin(), list.end()), list.end());
            fits &= double(list.size()) * list.size() <= MOST_ENTRIES;
            part.rows.lines.resize(list.size());
            part.columns.lines.resize(list.size());
        }
        for_ties([](Part& part, Coupling& coupling, int neighbour, Coupling::Entry entry) {
            const auto found = std::lower_bound(part.neighbours.begin(), part.neighbours.end(), neighbour);
            coupling.lines[found - part.neighbours.begin()].push_back(entry);
            ++coupling.entries;
        });
    }

    // A turned cone's rows all have one pattern, in which another turned cone is whole or absent.
    void list_pattern(const MatrixView& matrix, const CurvedCones& cones) {
        std::vector<std::vector<int>> cliques(matrix.n);
        for (size_t c = 0; c < parts.size(); ++c)
            for (int i : parts[c].neighbours) cliques[i].push_back(c);
        const auto head_of = [&](int i) { return is(i, TURNED) ? cones.list[cone_of[i]].start : i; };
        const auto width_of = [&](int i) { return is(i, TURNED) ? cones.list[cone_of[i]].size : 1; };
        std::vector<int> seen(matrix.n, -1), heads, row, offsets(n);
        targets.assign(matrix.starts[matrix.n], -1);
        columns.reserve(targets.size() + 3 * size_t(n));
        starts.assign(1, 0);
        for (int head = 0; head < matrix.n; head += width_of(head)) {
            if (place[head] < 0) continue;
            const auto note = [&](int j) {
                const int other = head_of(j);
                if (place[j] < 0 || seen[other] == head) return;
                seen[other] = head;
                heads.push_back(other);
            };
            const int end = head + width_of(head);
            heads.clear();
            if (is(head, TURNED)) note(head);
            for (int i = head; i < end; ++i) {
                matrix.for_row(i, [&](int j, double) { note(j); });
                for (int c : cliques[i])
                    std::for_each(parts[c].neighbours.begin(), parts[c].neighbours.end(), note);
            }
            std::sort(heads.begin(), heads.end());
            row.clear();
            for (int other : heads)
                for (int j = other; j < other + width_of(other); ++j) row.push_back(place[j]);
            if (is(head, EXTENDED))
                for (int axis : {0, 1}) row.push_back(parts[cone_of[head]].axes + axis);
            if (!(fits = columns.size() + double(row.size()) * (end - head) <= MOST_ENTRIES)) return;
            for (size_t k = 0; k < row.size(); ++k) offsets[row[k]] = k;
            for (int i = head; i < end; ++i) {
                for (int k = matrix.starts[i]; k < matrix.starts[i + 1]; ++k)
                    if (const int at = place[matrix.columns[k]]; at >= 0)
                        targets[k] = starts.back() + offsets[at];
                columns.insert(columns.end(), row.begin(), row.end());
                starts.push_back(columns.size());
            }
        }
        for (size_t c = 0; c < parts.size(); ++c) {
            for (int axis = 0; axis < 2 && parts[c].treatment == EXTENDED; ++axis) {
                for (int i = cones.list[c].start; i < cones.list[c].end(); ++i) columns.push_back(place[i]);
                starts.push_back(columns.size());
            }
        }
    }
};

}  // namespace ncp
