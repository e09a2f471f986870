import numpy as np
import pytest
from layer_cases import boxed, table

torch = pytest.importorskip("torch")

import ncpcore as nc  # noqa: E402
from ncpcore._stacks import layers  # noqa: E402
from ncpcore.torch import solve_lcp, solve_ncp  # noqa: E402


def tensors(arrays, **options):
    return tuple(torch.tensor(own, **options) for own in arrays)


def F(x, parameters):
    return (parameters["M"] @ x[..., None])[..., 0] + 0.3 * x**3 + parameters["q"]


def nonlinear(M, q, lower, upper):
    return solve_ncp(F, {"M": M, "q": q}, torch.zeros_like(q), lower, upper)


@pytest.mark.parametrize("layer", [solve_lcp, nonlinear])
def test_pytorchs_own_checks(layer):
    data = tensors(boxed(2, 4), requires_grad=True)
    assert torch.autograd.gradcheck(layer, data, eps=1e-5, check_forward_ad=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(layer, data, eps=1e-5)


def test_the_values():
    M, q, lower, upper = boxed()
    assert np.array_equal(solve_lcp(M, q, lower, upper), nc.solve_lcps(M, q, lower=lower, upper=upper).x)
    M, q, lower, upper = tensors(boxed())
    x = nonlinear(M, q, lower, upper)
    assert (x - torch.clamp(x - F(x, {"M": M, "q": q}), lower, upper)).abs().max() < 1e-9
    assert solve_lcp([[2, 1], [1, 2]], [-4, 1]).tolist() == [2, 0]


@pytest.mark.parametrize("layer", [solve_lcp, nonlinear])
def test_vmap_grad_and_compile_in_any_nesting(layer):
    M, q, lower, upper = tensors(boxed())

    def loss(M, q):
        return torch.sum(layer(M, q, lower, upper[0]) ** 2)

    slopes = torch.func.grad(loss, (0, 1))
    alone = [[slopes(matrix, vector) for vector in q] for matrix in M]
    nested = torch.vmap(torch.vmap(slopes, (None, 0)), (0, None))(M, q)
    outside = torch.func.grad(lambda M: torch.vmap(loss, (None, 0))(M, q).sum())(M[0])
    for k in (0, 1):
        np.testing.assert_allclose(nested[k], np.array([[own[k] for own in row] for row in alone]), atol=1e-9)
    np.testing.assert_allclose(outside, nested[0][0].sum(axis=0), atol=1e-9)
    torch.compile(loss, backend="aot_eager")(matrix := M[0].clone().requires_grad_(), q).backward()
    np.testing.assert_allclose(matrix.grad, outside, atol=1e-9)


def test_a_modules_weights_get_their_gradient():
    linear = torch.nn.Linear(1, 1)
    linear.weight.data[:], linear.bias.data[:] = 2, -6
    x = solve_ncp(lambda x, _: linear(x), None, torch.ones(1))
    x.sum().backward()
    assert [own.item() for own in (x, linear.weight.grad, linear.bias.grad)] == pytest.approx([3, -1.5, -0.5])


def test_the_way_back_solves_nothing(monkeypatch):
    x = solve_lcp(*(data := tensors(boxed(), requires_grad=True)))
    monkeypatch.delattr(layers, "solve_lcps")
    x.sum().backward()
    assert all(own.grad.abs().sum() > 0 for own in data)


@pytest.mark.parametrize("kind", [torch.float32, torch.float64])
def test_a_solution_that_is_not_unique(kind):
    M, q, x0, expected = tensors(table(), dtype=kind)
    found = torch.func.jacrev(lambda q: solve_ncp(lambda x, q: M @ x + q, q, x0))(q)
    torch.testing.assert_close(found, expected)


def test_a_slope_that_is_infinite_on_a_bound_does_no_harm():
    a = torch.tensor([1.0, -3.0], dtype=torch.float64, requires_grad=True)
    solve_ncp(lambda x, a: x.sqrt() + a, a, torch.ones_like(a)).sum().backward()
    assert a.grad.tolist() == pytest.approx([0, -6])


def test_an_item_without_a_solution_is_nan():
    q = torch.tensor([[-1.0], [-1.0]], requires_grad=True)
    with pytest.warns(UserWarning, match="1 of 2 problems.*INFEASIBLE"):
        x = solve_lcp(torch.tensor([[[1.0]], [[-1.0]]]), q)
    x.sum().backward()
    np.testing.assert_equal([x.tolist(), q.grad.tolist()], [[[1], [np.nan]], [[-1], [np.nan]]])


def test_bad_shapes():
    with pytest.raises(ValueError, match="do not broadcast"):
        solve_lcp(torch.ones(2, 3, 3), torch.ones(4, 3))
    with pytest.raises(ValueError, match="F must give the shape"):
        solve_ncp(lambda x, _: x.sum(), None, torch.ones(2))
