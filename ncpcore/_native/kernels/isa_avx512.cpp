#define LANES 8
#define TABLE avx512_kernels
#define TABLE_NAME "avx512"
#include "table.hpp"
