// Compiled once for each instruction set, by the isa_*.cpp files.
#include "array_loops.hpp"
#include "integral.hpp"
#include "marching.hpp"
#include "splitting.hpp"

const ncp::Kernels ncp::TABLE = {
    TABLE_NAME, evaluate, merit, box_equation_loop, box_residual, add_multiple, dot, absolute_dot,
    exchange,   march,    split, find_boundaries,   value_puts,
};
