// Reads one expression of an .nl file, which is in prefix order, without recursion.
#pragma once
#include "graph.hpp"
#include "nl_input.hpp"

namespace ncp::algebra {

class NlExpressions {
public:
    static constexpr size_t DEEPEST = 1'000'000;
    std::vector<int> node_of;  // for each variable, and then each defined variable; -1 until it is defined

    NlExpressions(NlInput& input, Graph& graph) : input(input), graph(graph) {}

    int variable() {
        const int index = input.index("a variable's number", node_of.size());
        if (node_of[index] < 0)
            input.fail("the defined variable " + std::to_string(index) + " is used before its definition");
        return node_of[index];
    }

    int read() {
        for (;;) {
            read_item();
            while (!open.empty() && operands.size() == open.back().first + open.back().count) {
                const auto [code, first, count] = open.back();
                const int node = build(code, &operands[first], count);
                open.pop_back();
                operands.resize(first);
                operands.push_back({node, 1});
            }
            if (!open.empty()) continue;
            const int node = operands.back().node;
            operands.clear();
            return node;
        }
    }

private:
    // The operators that are not one Operation each.
    // clang-format off
    enum Code {
        PLUS = 0, MINUS = 1, EXCESS = 6, LEAST = 11, MOST = 12, NEGATIVE = 16, AT_LEAST = 28, MORE = 29, UNEQUAL = 30,
        SUM = 54, QUOTIENT = 55, ALL = 70, ANY = 71, SQUARE = 77, LOGISTIC = 79, SIGNED_POWER = 80
    };
    // clang-format on
    struct Open {
        int code;
        size_t first, count;
    };
    NlInput& input;
    Graph& graph;
    std::vector<Open> open;
    std::vector<Term> operands;

    // CONSTANT if there is none.
    static Operation plain(int code) {
        // clang-format off
        constexpr std::pair<int, Operation> CODES[] = {
            {2, TIMES}, {5, POWER}, {3, DIVIDE}, {4, REMAINDER}, {13, FLOOR}, {14, CEIL}, {15, ABS}, {20, OR},
            {21, AND}, {22, LESS}, {23, AT_MOST}, {24, EQUAL}, {34, NOT}, {35, IF_ELSE}, {37, TANH}, {38, TAN},
            {39, SQRT}, {40, SINH}, {41, SIN}, {42, LOG10}, {43, LOG}, {44, EXP}, {45, COSH}, {46, COS},
            {47, ATANH}, {48, ATAN2}, {49, ATAN}, {50, ASINH}, {51, ASIN}, {52, ACOSH}, {53, ACOS}, {76, POWER},
            {78, POWER}};
        // clang-format on
        for (const auto& [own, op] : CODES)
            if (own == code) return op;
        return CONSTANT;
    }

    size_t operand_count(int code) {
        if (code == SUM || code == LEAST || code == MOST || code == ALL || code == ANY) {
            input.end_line();
            const int count = input.count("the number of operands");
            if (count == 0) input.fail("an operator has no operands");
            return count;
        }
        if (code == NEGATIVE || code == SQUARE || code == LOGISTIC) return 1;
        for (int binary : {PLUS, MINUS, EXCESS, AT_LEAST, MORE, UNEQUAL, QUOTIENT, SIGNED_POWER})
            if (code == binary) return 2;
        if (plain(code) != CONSTANT) return arity(plain(code));
        constexpr std::pair<int, const char*> NAMES[] = {{56, "precision"}, {57, "round"},
                                                         {58, "trunc"},     {59, "count"},
                                                         {60, "numberof"},  {64, "a piecewise-linear term"}};
        for (const auto& [own, name] : NAMES)
            if (own == code)
                input.refuse(std::string("the model uses ") + name + ", which ncpcore does not evaluate");
        input.refuse("the operator o" + std::to_string(code) + " is not one that ncpcore evaluates");
    }

    void read_item() {
        const char kind = input.letter();
        if (kind == 'o') {
            const int64_t number = input.operator_code();
            if (number < 0 || number >= 100)
                input.fail("no operator has the number " + std::to_string(number));
            const int code = number;
            if (open.size() >= DEEPEST) input.fail("an expression is nested more than 1,000,000 deep");
            open.push_back({code, operands.size(), operand_count(code)});
        } else if (kind == 'v') {
            operands.push_back({variable(), 1});
        } else if (kind == 'n' || kind == 's' || kind == 'l') {
            const double value = kind == 'n'   ? input.number()
                                 : kind == 's' ? input.number<int16_t>()
                                               : input.number<int32_t>();
            operands.push_back({graph.constant(value), 1});
        } else {
            input.fail("an expression cannot go on with " + input.printable({&kind, 1}));
        }
        input.end_line();
    }

    int folded(Operation op, const Term* terms, size_t count) {
        int node = terms[0].node;
        for (size_t k = 1; k < count; ++k) node = graph.apply(op, node, terms[k].node);
        return node;
    }

    int negative(int node) {
        const Term term{node, -1};
        return graph.linear(0, &term, 1);
    }

    // In a form that keeps its digits, and never overflows.
    int logistic(int node) {
        const int is_negative = graph.apply(LESS, node, graph.constant(0));
        const Term small{graph.apply(EXP, negative(graph.apply(ABS, node))), 1};
        return graph.apply(DIVIDE, graph.apply(IF_ELSE, is_negative, small.node, graph.constant(1)),
                           graph.linear(1, &small, 1));
    }

    int build(int code, Term* terms, size_t count) {
        const int a = terms[0].node, b = terms[count > 1].node;
        if (code == MINUS || code == EXCESS || code == NEGATIVE) terms[count - 1].weight = -1;
        switch (code) {
            case PLUS:
            case MINUS:
            case NEGATIVE:
            case SUM:
                return graph.linear(0, terms, count);
            case EXCESS:
                return graph.apply(MAX, graph.linear(0, terms, count), graph.constant(0));
            case LEAST:
                return folded(MIN, terms, count);
            case MOST:
                return folded(MAX, terms, count);
            case ALL:
                return folded(AND, terms, count);
            case ANY:
                return folded(OR, terms, count);
            case AT_LEAST:
                return graph.apply(AT_MOST, b, a);
            case MORE:
                return graph.apply(LESS, b, a);
            case UNEQUAL:
                return graph.apply(NOT, graph.apply(EQUAL, a, b));
            case SQUARE:
                return graph.apply(POWER, a, graph.constant(2));
            case LOGISTIC:
                return logistic(a);
            case SIGNED_POWER: {
                const int size = graph.apply(POWER, graph.apply(ABS, a), b);
                return graph.apply(IF_ELSE, graph.apply(LESS, a, graph.constant(0)), negative(size), size);
            }
            case QUOTIENT: {
                const int ratio = graph.apply(DIVIDE, a, b);
                return graph.apply(IF_ELSE, graph.apply(LESS, ratio, graph.constant(0)),
                                   graph.apply(CEIL, ratio), graph.apply(FLOOR, ratio));
            }
            default:
                return graph.apply(plain(code), a, b, terms[count - 1].node);
        }
    }
};

}  // namespace ncp::algebra
