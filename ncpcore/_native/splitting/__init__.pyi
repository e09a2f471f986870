from ncpcore._support.types import Array

def advance(
    values: Array,
    nodes: Array,
    lines: Array,
    steps: Array,
    vols: Array | None,
    jumps: Array | None,
    exercise: str,
    kept_steps: int,
) -> Array: ...
def exercise(values: Array, spots: Array, left: Array, right: Array) -> None: ...
def resample(values: Array, spots: Array, targets: Array) -> None: ...
