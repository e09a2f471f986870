"""Multilevel nested dissection by METIS (Karypis and Kumar), in a process of its own.

METIS cannot be interrupted. And while it runs it traps SIGTERM and SIGABRT for the whole process, with a
handler that jumps into its own thread's stack, whichever thread took the signal.
"""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np

from ncpcore._native.factors import CompiledGraph
from ncpcore._support.deadline import OutOfTime, time_left
from ncpcore._support.types import Indices

_PROGRAM = Path(__file__).with_name("_metis_process.py")


def multilevel_dissection(graph: CompiledGraph) -> Indices | None:
    """None if the process fails or cannot be started, as in a program that embeds Python."""
    starts, neighbours = graph.arrays()
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if neighbours.size == 0 or not is_python:  # METIS needs an edge
        return None
    n, seconds = starts.size - 1, time_left()
    try:
        ended = subprocess.run(
            [sys.executable, "-I", "-S", _PROGRAM, str(n), *map(str, sys.path)],
            input=np.concatenate([starts, neighbours], dtype=np.int64).tobytes(),
            capture_output=True,
            timeout=None if seconds == math.inf else min(seconds, 1e6),
            check=True,
        )
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    except (OSError, subprocess.CalledProcessError):
        return None
    return np.frombuffer(ended.stdout, np.int64).astype(np.int32) if len(ended.stdout) == 8 * n else None
