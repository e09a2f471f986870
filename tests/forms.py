"""One affine map in every form that has its own path through the verdict."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import ncpcore as nc


def explicit_forms(M, q, **region):
    M, q = sp.csr_array(M), np.asarray(q, float)
    yield nc.LCP(M, q, **region)
    yield nc.NCP(lambda x: M @ x + q, lambda x: M, **region)
    if q.size < 100:
        yield nc.LCP(M.toarray(), q, **region)


def affine_forms(M, q, **region):
    M, q = sp.csr_array(M), np.asarray(q, float)
    yield from explicit_forms(M, q, **region)
    yield nc.LCP(aslinearoperator(M), q, **region)
    yield nc.NCP(lambda x: M @ x + q, **region)
    if q.size < 100 and not region:
        yield nc.GCP(lambda x: x, lambda x: M @ x + q)


def passes(problem, x, **options):
    result = nc.solve(problem, x, max_iter=0, **options)
    assert result.success == (result.residual <= result.tol) == (result.test is not None)
    return result.success
