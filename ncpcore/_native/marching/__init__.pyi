from ncpcore._support.types import Array

def march_plain(times: Array, x: Array, down: Array, up: Array, parameters: Array) -> Array: ...
def march_general(
    times: Array,
    last_step: float,
    down: Array,
    up: Array,
    shape: Array,
    source: Array | None,
    level: Array,
    slope: Array,
    values: Array,
    older: Array,
) -> None: ...
