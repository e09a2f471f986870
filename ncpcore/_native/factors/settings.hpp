// The numbers that steer the orderings and the supernodal factors. Work is counted in operations of a matrix
// product.
#pragma once

namespace ncp::supernodal {

// ---- Orderings ----

// A row is dense for certain above DENSE_BASE + DENSE_BY_ROOT sqrt(n) entries; the latter is AMD's default.
constexpr double DENSE_BASE = 16, DENSE_BY_ROOT = 10;
// It may be above LIKELY_BASE + LIKELY_BY_MEAN times the mean. Such rows are taken while their own dense
// block, a cube, costs under BLOCK_BY_EDGES times the edges, and their scans over SCANS_BY_EDGES times those.
constexpr double LIKELY_BASE = 100, LIKELY_BY_MEAN = 10, BLOCK_BY_EDGES = 30, SCANS_BY_EDGES = 2;
// Nodes of degree 1 and 2 are removed ahead of minimum degree if they are over one in so many, which pays for
// the second copy of the graph.
constexpr int PEELED_SHARE = 8;
// Dissection ends at parts of this size. A cut that removes under one in LOPSIDED nodes is the last resort,
// since shaving off slivers would take quadratic time.
constexpr int SMALLEST_DISSECTED = 8, LOPSIDED = 10;

// ---- Supernodes ----

// With its diagonal. Loops are unrolled for each length up to this.
constexpr int LONGEST_SHORT_COLUMN = 12;
// Wide enough for matrix products to run at full speed.
constexpr int WIDEST = 128;
// Relaxed amalgamation. Stored zeros buy dense loops, which pay only on columns of some length: below
// LEAST_RELAXED_HEIGHT no zeros are stored, and below LEAST_HEIGHT nothing is merged.
constexpr int LEAST_HEIGHT = 6, LEAST_RELAXED_HEIGHT = 16;
// The share of zeros allowed. A narrow panel gains the most from one more column.
constexpr double most_zeros(int width) { return width <= 8 ? 0.3 : width <= 32 ? 0.15 : 0.05; }

// ---- Dense kernels ----

// Below these sizes a call of BLAS costs more than it saves: of a product; of a matrix times a vector; and
// the columns of a panel.
constexpr int SMALLEST_PRODUCT = 400, SMALLEST_IMAGE = 200, NARROW_PANEL = 6;
// A product is formed in slabs of this many rows, which stay in cache and are the threads' shares.
constexpr int SLAB = 384;

// ---- Threads ----

constexpr int SMALLEST_THREADED = 10000;  // smaller problems leave BLAS its own threads
// A task is small enough to balance the threads and to heed the time limit, and large enough to be worth one.
constexpr double TASK_SHARE = 1.0 / 24, LEAST_TASK = 3e6, MOST_TASK = 1e9;
// A supernode's slabs are shared out if each has this much work, and this much more for each update.
constexpr double LEAST_SLAB_WORK = 1e6, SLAB_WORK_AN_UPDATE = 3e3;
constexpr double WORK_BETWEEN_POLLS = 6e9;  // for Ctrl-C: some tenths of a second

// ---- Accuracy ----

constexpr double MOST_EXTENDED_WORK = 2e9;  // a few seconds for each factorisation in extended precision

}  // namespace ncp::supernodal
