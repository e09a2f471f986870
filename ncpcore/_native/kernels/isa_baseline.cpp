#define LANES 2
#define TABLE baseline_kernels
#define TABLE_NAME "baseline"
#include "table.hpp"
