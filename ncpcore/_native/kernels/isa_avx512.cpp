#if defined(__x86_64__)
#define LANES 8
#define TABLE avx512_kernels
#define TABLE_NAME "avx512"
#include "table.hpp"
#endif
