"""Each benchmark times ncpcore with pytest-benchmark, and its peers in the same run. A missed aim fails."""

import timeit

import pytest
from threadpoolctl import threadpool_limits

from ncpcore import _kernels

LINES = []


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def use_instruction_set():
    yield _kernels.use_instruction_set
    _kernels.use_instruction_set(_kernels.instruction_sets()[-1])


@pytest.fixture
def seconds():
    """The least time of a call, over about a second of repeats."""

    def measure(function):
        once = min(timeit.repeat(function, number=1, repeat=2))  # the first call may compile
        return min(once, *timeit.repeat(function, number=1, repeat=max(2, min(2000, int(1 / once)))))

    return measure


@pytest.fixture
def report(request):
    return lambda text: LINES.append(f"{request.node.name}: {text}")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("beside the peers; on one thread unless the name says otherwise")
    for line in LINES:
        terminalreporter.line(line)
