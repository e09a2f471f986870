// Reads the header and the segments of an .nl file (Gay, "Writing .nl Files"). Variable k becomes node k.
#pragma once
#include <array>
#include <utility>

#include "common/interrupt.hpp"
#include "nl_expression.hpp"

namespace ncp::algebra {

struct NlFile {
    std::vector<int> options;  // to be repeated in the answer, as is `bound_tolerance`
    double bound_tolerance = 0;
    std::string refusal;                     // if not empty, only the header has been read for certain
    int an_integer = -1, an_objective = -1;  // a discrete variable, and an objective that is not constant
    std::vector<double> start, lower, upper;
    // By constraint. `partners` are complementary variables, or -1; `sides` has 1 for the lower bound, 2 for
    // the upper.
    std::vector<int> nonlinear_parts, partners, sides;
    std::vector<double> least, most;
    // The linear parts.
    std::vector<int> rows, columns;
    std::vector<double> coefficients;
};

class NlReader {
public:
    NlReader(const char* content, size_t size, Graph& graph, NlFile& file)
        : input(content, size), graph(graph), file(file), expressions(input, graph) {}

    void read(Interrupt& interrupt) {
        read_header();
        while (!input.is_finished()) {
            const size_t before = input.left();
            read_segment(input.letter());
            interrupt.after_work(50.0 * (before - input.left()));
        }
        require_complete();
    }

private:
    NlInput input;
    Graph& graph;
    NlFile& file;
    NlExpressions expressions;
    int variables = 0, constraints = 0, objectives = 0;
    int64_t entries_due = 0, gradient_entries_due = 0;
    bool has_ranges = false, has_bounds = false;
    std::vector<char> has_linear_part;

    // Later versions of the format have added numbers to the ends of lines.
    std::array<int, 6> header_line(int required, bool are_counts = true) {
        std::array<int, 6> numbers{};
        for (int k = 0; k < 6 && (k < required || input.has_field()); ++k)
            numbers[k] = are_counts ? input.count("a count in the header")
                                    : input.index("a number in the header", INT32_MAX);
        return numbers;
    }

    void read_options() {
        const int count = input.has_field() ? input.index("the number of options", 10) : 0;
        for (int k = 0; k < count; ++k)
            file.options.push_back(input.has_field() ? input.index("an option", INT32_MAX) : 0);
        if (count > 1 && file.options[1] == 3 && input.has_field()) file.bound_tolerance = input.number();
    }

    void read_header() {
        const char first = input.letter(), format = first | 32;  // in either case
        if (std::string_view("gbhz").find(format) == std::string_view::npos)
            input.fail("an .nl file starts with g, b, h or z, but this starts with " +
                       input.printable({&first, 1}));
        read_options();
        std::array<int, 6> lines[9];
        constexpr int REQUIRED[] = {3, 2, 2, 2, 2, 2, 2, 2, 5};
        for (int k = 0; k < 9; ++k) {
            input.skip_line();
            lines[k] = header_line(REQUIRED[k], k == 0 || k == 6 || k == 8);
        }
        input.skip_line();
        variables = lines[0][0];
        constraints = lines[0][1];
        objectives = lines[0][2];
        entries_due = lines[6][0];
        gradient_entries_due = lines[6][1];
        find_an_integer(lines[3], lines[5]);
        int64_t defined = 0;
        for (int count : lines[8]) defined += count;
        if (size_t(2 * (defined + variables) + 4 * int64_t(constraints)) > input.left())
            input.fail("the header claims more than the file holds; is it cut short?");
        const uint16_t probe = 1;
        const int own_order = *reinterpret_cast<const char*>(&probe) ? 1 : 2, order = lines[4][2];
        if (format != 'g' && order > 2) input.fail("the binary numbers are not IEEE's");
        input.is_binary = format != 'g';
        input.has_short_operators = format == 'h' || format == 'z';
        input.has_long_indices = format == 'h';
        input.is_swapped = order && order != own_order;
        allocate(defined);
        if (lines[0][5]) throw Refusal{"the model has logical constraints, which ncpcore does not solve"};
    }

    // Each group of variables has its discrete ones last.
    void find_an_integer(const std::array<int, 6>& nonlinear, const std::array<int, 6>& discrete) {
        const int ends[] = {variables, variables, nonlinear[2], nonlinear[0],
                            std::max(nonlinear[0], nonlinear[1])};
        for (int k = 0; k < 5; ++k)
            if (discrete[k]) file.an_integer = std::max(std::min(ends[k], variables) - 1, 0);
    }

    void allocate(int64_t defined) {
        for (int k = 0; k < variables; ++k) expressions.node_of.push_back(graph.variable(k));
        expressions.node_of.resize(variables + defined, -1);
        for (auto* column : {&file.start, &file.lower, &file.upper}) column->assign(variables, 0.0);
        for (auto* column : {&file.nonlinear_parts, &file.partners, &file.sides})
            column->assign(constraints, -1);
        for (auto* column : {&file.least, &file.most}) column->assign(constraints, 0.0);
        has_linear_part.assign(constraints, false);
    }

    void refuse_repeat(bool is_repeat) {
        if (is_repeat) input.fail("this segment has come before");
    }

    // Reads a count, and as many lines with an index and a number.
    template <class Take>
    void read_pairs(const char* what, int limit, Take take) {
        const int count = input.count("the number of entries");
        input.end_line();
        for (int k = 0; k < count; ++k) {
            const int index = input.index(what, limit);
            take(index, input.finite_number());
            input.end_line();
        }
    }

    void read_segment(char kind) {
        switch (kind) {
            case 'C':
                return read_constraint();
            case 'O':
                return read_objective();
            case 'V':
                return read_defined_variable();
            case 'J':
                return read_linear_part();
            case 'G':
                return read_gradient();
            case 'r':
                return read_ranges();
            case 'b':
                return read_bounds();
            case 'k':
            case 'K':
                return skip_column_counts();
            case 'S':
                return skip_suffix();
            case 'x':
                return read_pairs("a variable's number", variables,
                                  [&](int k, double x) { file.start[k] = x; });
            case 'd':
                return read_pairs("a constraint's number", constraints, [](int, double) {});
            case 'F':
                for (int k = 0; k < 3; ++k) input.integer("a function's description");
                input.refuse("the model imports the function " + input.name() +
                             ", which ncpcore cannot call");
            default:
                input.fail("no segment starts with " + input.printable({&kind, 1}));
        }
    }

    void read_constraint() {
        const int row = input.index("a constraint's number", constraints);
        refuse_repeat(file.nonlinear_parts[row] >= 0);
        input.end_line();
        file.nonlinear_parts[row] = expressions.read();
    }

    void read_objective() {
        const int objective = input.index("an objective's number", objectives);
        input.index("an objective's sense", 2);
        input.end_line();
        if (!graph.is_constant(expressions.read())) file.an_objective = objective;
    }

    void read_gradient() {
        const int objective = input.index("an objective's number", objectives);
        read_pairs("a variable's number", variables, [&](int, double slope) {
            --gradient_entries_due;
            if (slope != 0) file.an_objective = objective;
        });
    }

    void read_defined_variable() {
        const int index = input.index("a defined variable's number", expressions.node_of.size());
        refuse_repeat(expressions.node_of[index] >= 0);
        const int count = input.count("the number of linear terms");
        input.index("a defined variable's place", INT32_MAX);
        input.end_line();
        std::vector<Term> terms;
        for (int k = 0; k < count; ++k) {
            terms.push_back({expressions.variable(), input.finite_number()});
            input.end_line();
        }
        terms.push_back({expressions.read(), 1});
        expressions.node_of[index] = graph.linear(0, terms.data(), terms.size());
    }

    void read_linear_part() {
        const int row = input.index("a constraint's number", constraints);
        refuse_repeat(std::exchange(has_linear_part[row], true));
        read_pairs("a variable's number", variables, [&](int column, double coefficient) {
            --entries_due;
            file.rows.push_back(row);
            file.columns.push_back(column);
            file.coefficients.push_back(coefficient);
        });
    }

    // The kinds are: both, upper, lower, neither, and equal.
    void read_limits(char kind, double& lower, double& upper) {
        if (kind < '0' || kind > '4')
            input.fail("no kind of bound is written " + input.printable({&kind, 1}));
        lower = kind == '1' || kind == '3' ? -HUGE_VAL : input.number();
        upper = kind == '2' || kind == '3' ? HUGE_VAL : kind == '4' ? lower : input.number();
        if (lower == HUGE_VAL || upper == -HUGE_VAL) input.fail("a bound is infinite on the wrong side");
    }

    void read_ranges() {
        refuse_repeat(std::exchange(has_ranges, true));
        input.end_line();
        for (int row = 0; row < constraints; ++row) {
            if (const char kind = input.letter(); kind != '5') {
                read_limits(kind, file.least[row], file.most[row]);
            } else {
                file.sides[row] = input.index("the kind of complementarity", 4);
                file.partners[row] = input.index("a complementary variable's number", variables + 1) - 1;
                if (file.partners[row] < 0) input.fail("complementary variables are numbered from 1");
            }
            input.end_line();
        }
    }

    void read_bounds() {
        refuse_repeat(std::exchange(has_bounds, true));
        input.end_line();
        for (int k = 0; k < variables; ++k) {
            read_limits(input.letter(), file.lower[k], file.upper[k]);
            input.end_line();
        }
    }

    void skip_column_counts() {
        int count = input.count("the number of columns");
        for (input.end_line(); count > 0; --count) {
            input.index("a column's count", INT32_MAX);
            input.end_line();
        }
    }

    void skip_suffix() {
        const bool is_real = input.index("the kind of suffix", 256) & 4;
        int count = input.count("the number of values");
        const std::string name = input.name();
        if (count && (name == "'sosno'" || name == "'sos'"))
            input.refuse("the model has special ordered sets (SOS), which ncpcore does not solve");
        for (input.end_line(); count > 0; --count) {
            input.index("a suffix's place", INT32_MAX);
            is_real || !input.is_binary ? input.number() : input.integer("a suffix");
            input.end_line();
        }
    }

    void require_complete() {
        const auto require = [&](bool is_there, const std::string& what) {
            if (!is_there) input.fail("the file ends without " + what + "; is it cut short?");
        };
        const auto missing = std::find(file.nonlinear_parts.begin(), file.nonlinear_parts.end(), -1);
        require(missing == file.nonlinear_parts.end(),
                "the segment C" + std::to_string(missing - file.nonlinear_parts.begin()));
        require(has_ranges || !constraints, "the segment r");
        require(has_bounds || !variables, "the segment b");
        require(entries_due <= 0, std::to_string(entries_due) + " entries of the segments J");
        require(gradient_entries_due <= 0,
                std::to_string(gradient_entries_due) + " entries of the segments G");
    }
};

inline void read_nl(const char* content, size_t size, Graph& graph, NlFile& file, Interrupt& interrupt) {
    try {
        NlReader(content, size, graph, file).read(interrupt);
    } catch (const Refusal& refusal) {
        file.refusal = refusal.cause;
    }
}

}  // namespace ncp::algebra
