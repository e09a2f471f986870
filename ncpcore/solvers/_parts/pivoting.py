"""What the methods that pivot on a dense matrix share."""

from ncpcore._run.state import Run

# These follow PivotEnd in pivoting.hpp.
PIVOTING, COMPLEMENTARY, RAY, BREAKDOWN = range(4)
# Block pivoting settles within a few pivots, or not at all.
MOST_BLOCK_PIVOTS = 50
# About a twentieth of a second, after which Python heeds Ctrl-C and the time limit.
OPERATIONS_BETWEEN_CHECKS = 1e8


def batch_size(run: Run, operations: float) -> int:
    """How many pivots of this cost to take in one compiled call."""
    if run.callback is not None or run.verbose:
        return 1
    return max(min(run.steps_left, 1 + int(OPERATIONS_BETWEEN_CHECKS / operations)), 1)
