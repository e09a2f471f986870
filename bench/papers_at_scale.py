"""The five papers' methods at n = 1e5, on one thread: python bench/papers_at_scale.py [--limit SECONDS].

Each gets a well conditioned problem and two meshes, in the form with x >= 0. There is no aim.
"""

import argparse
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.sparse as sp

import ncpcore as nc

SIDE = 317
METHODS = "DerivativeFreeDescent RegularizedNewton SmoothingNewton GCPDescent ImplicitLagrangianDescent Auto"


def problems() -> dict[str, nc.LCP | nc.NCP]:
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
    M, wave = sp.kronsum(line, line, "csr"), np.sin(3 * np.pi * np.linspace(0, 1, SIDE))
    load = -50 * np.outer(wave, wave).ravel() / SIDE**2
    return {
        "well conditioned": nc.LCP(M / 4 + sp.eye_array(SIDE**2), np.sin(np.arange(SIDE**2))),
        "obstacle": nc.LCP(M, load),
        "with a cube": nc.NCP(
            lambda x: M @ x + load + 100 * x**3 / SIDE**2,
            lambda x: M + sp.diags_array(300 * x**2 / SIDE**2),
            lower=np.zeros(SIDE**2),
        ),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=20.0)
    solvers = [getattr(nc, name)() for name in METHODS.split()]
    print(nc.benchmark.run(solvers, problems(), tol=1e-9, time_limit=parser.parse_args().limit))
