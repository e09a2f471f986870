#if defined(__x86_64__)
#define LANES 4
#define TABLE avx2_kernels
#define TABLE_NAME "avx2"
#include "table.hpp"
#endif
