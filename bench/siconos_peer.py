"""Times Siconos's LCP solvers under the system's Python: siconos_peer.py PROBLEM.npz ANSWER.npz."""

import sys
import time

import numpy as np
import siconos.numerics as sn

data = np.load(sys.argv[1])
problem, answers = sn.LCP(data["M"], data["q"]), {}
for name in ("LEMKE", "PGS", "NEWTON_FB_FBLSA", "NEWTONMIN"):
    times: list[float] = []
    while len(times) < 300 and sum(times) < 0.5:
        x, f = np.zeros((2, data["q"].size))
        options = sn.SolverOptions(getattr(sn, f"SICONOS_LCP_{name}"))
        options.dparam[0] = float(data["tol"]) / max(1, np.linalg.norm(data["q"]))
        options.iparam[0] = {"LEMKE": 100_000, "PGS": 5000}.get(name, 100)
        start = time.perf_counter()
        sn.linearComplementarity_driver(problem, x, f, options)
        times.append(time.perf_counter() - start)
    answers[name] = np.append(x, min(times))
np.savez(sys.argv[2], **answers)
