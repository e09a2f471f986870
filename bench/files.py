"""Reading and writing beside SciPy and NumPy: python bench/files.py. Each run has a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from aims import NOISE

N = 1_000_000
# Of a book's time. Reading and writing a row take about as long as pricing it in a flat market.
MOST_ON_FILES = 0.5
# The memory is the peak's rise above what the imports took.
MEASURE = """
import json, re, time
import numpy as np, scipy.io, scipy.sparse
import ncpcore as nc, ncpcore.io, ncpcore.cli
from ncpcore.io._problem import _contents
from pathlib import Path

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

def timed_price(*arguments, price=nc.american.price, **more):
    global pricing
    start = time.perf_counter()
    quote = price(*arguments, **more)
    pricing += time.perf_counter() - start
    return quote

pricing, nc.american.price = 0, timed_price
before, start = peak(), time.perf_counter()
{}
print(json.dumps([time.perf_counter() - start, peak() - before, peak(), pricing]))
"""
PAIRS = {
    "Matrix Market, 5e6 entries": (
        "_contents(Path('M.mtx'), None, None, None, None)",
        "scipy.io.mmread('M.mtx')",
    ),
    "a CSV vector of 1e6": (f"_contents(Path('q.csv'), None, None, None, {N})", "np.loadtxt('q.csv')"),
    "the whole problem": (
        "nc.io.read_problem('M.mtx', 'q.csv')",
        "scipy.io.mmread('M.mtx').tocsr(), np.loadtxt('q.csv')",
    ),
}


def measure(statement: str, folder: Path, rounds: int) -> list[float]:
    command, environment = (
        [sys.executable, "-c", MEASURE.format(statement)],
        os.environ | {"OMP_NUM_THREADS": "1"},
    )
    return min(
        json.loads(subprocess.check_output(command, cwd=folder, env=environment)) for _ in range(rounds)
    )


def write_inputs(folder: Path) -> None:
    rng = np.random.default_rng(0)
    bands = sp.diags_array(rng.normal(size=(5, N)), offsets=[-1000, -1, 0, 1, 1000], shape=(N, N))
    scipy.io.mmwrite(folder / "M.mtx", sp.coo_array(sp.csr_array(bands)))
    np.savetxt(folder / "q.csv", rng.normal(size=N))
    terms = rng.uniform([70, 0.02, 0.001, 0, 0.1], [130, 3, 0.1, 0.08, 0.6], (N, 5)).round(6).tolist()
    with (folder / "book.csv").open("w") as file:
        file.write("id,kind,strike,spot,expiry,rate,dividend_yield,vol\n")
        file.writelines(
            f"T{k},{('put', 'call')[k % 2]},100,{','.join(map(str, row))}\n" for k, row in enumerate(terms)
        )


def main() -> int:
    aims = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        for title, statements in PAIRS.items():
            (seconds, size, *_), (peer_seconds, peer_size, *_) = (
                measure(own, folder, 3) for own in statements
            )
            text = f"{title}: {seconds:.2f} s, {size:.0f} MB; peer {peer_seconds:.2f} s, {peer_size:.0f} MB"
            aims[text] = seconds <= NOISE * 2 * peer_seconds and size <= 2 * peer_size
        seconds, _, size, pricing = measure(
            "nc.cli.main(['price', 'book.csv', '--output', 'out.csv'])", folder, 1
        )
    share = 1 - pricing / seconds
    text = f"a book of 1e6: {seconds:.1f} s, {share:.0%} of it on files, {size:.0f} MB"
    aims[text] = share <= NOISE * MOST_ON_FILES and size < 500
    print(*(f"{'met' if met else 'MISSED'}: {aim}" for aim, met in aims.items()), sep="\n")
    return 0 if all(aims.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
