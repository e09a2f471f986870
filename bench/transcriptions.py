"""Two of the papers' algorithms in plain NumPy. Each returns x and the number of evaluations of F."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


def chen_gao_pan(F: Map, x: np.ndarray, most: int = 500_000, alpha: float = 0.01) -> tuple[np.ndarray, int]:
    """Algorithm 4.1 with p = 2 and the nonmonotone rule."""

    def merit(a: np.ndarray, b: np.ndarray) -> float:
        phi, product = np.sqrt(a * a + b * b) - a - b, np.maximum(a * b, 0)
        return (phi @ phi + alpha * (product @ product)) / 2

    f = F(x)
    merits, evaluations = [merit(x, f)], 1
    for k in range(most):
        if merits[-1] <= 1e-6 and abs(x @ f) <= 1e-3:
            break
        norm, product = np.maximum(np.sqrt(x * x + f * f), 1e-300), alpha * np.maximum(x * f, 0)
        phi = norm - x - f
        da, db = product * f + (x / norm - 1) * phi, product * x + (f / norm - 1) * phi
        reference = max(merits[-1 - min(max(k - 4, 0), 5) :])
        for m in range(15):
            trial = x - 0.2**m * (db + 0.1**m * da)
            f, evaluations = F(trial), evaluations + 1
            if (value := merit(trial, f)) <= reference - 1e-10 * 0.04**m * merits[-1]:
                break
        x = trial
        merits.append(value)
    return x, evaluations


def pan_chen(
    F: Map, x: np.ndarray, size: int, most: int, alpha: float = 15.0, theta: float = 0.95
) -> tuple[np.ndarray, int]:
    """Algorithm 4.1 on second-order cones of one size, vectorised over the cones."""

    def project(z: np.ndarray) -> np.ndarray:
        z = z.reshape(-1, size)
        norm = np.sqrt(np.einsum("ij,ij->i", z[:, 1:], z[:, 1:]))
        high, low = np.maximum(z[:, 0] + norm, 0), np.maximum(z[:, 0] - norm, 0)
        result = z * ((high - low) / (2 * np.maximum(norm, 1e-300)))[:, None]
        result[:, 0] = (high + low) / 2
        return result.ravel()

    def merit(a: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        u, v = project(a - alpha * b), project(b - alpha * a)
        return a @ b + (u @ u - a @ a + v @ v - b @ b) / (2 * alpha), u, v

    f = F(x)
    value, u, v = merit(x, f)
    merits, evaluations = [value], 1
    for k in range(most):
        dx, dy = f + (u - x) / alpha - v, x + (v - f) / alpha - u
        d, h = -theta * dx - (1 - theta) * dy, (dx + dy) @ (dx + dy)
        reference = max(merits[-1 - min(max(k - 4, 0), 5) :])
        for m in range(12):
            trial = x + 0.2**m * d
            f, evaluations = F(trial), evaluations + 1
            value, u, v = merit(trial, f)
            if value <= reference - 1e-10 * 0.04**m * h:
                break
        x = trial
        merits.append(value)
    return x, evaluations
