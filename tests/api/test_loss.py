"""`loss` in each framework, against finite differences. `make test-torch` adds PyTorch."""

import copy
import pickle

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import otmodel as om


class Jax:
    def __init__(self, jax):
        self.jax, self.array, self.vmap, self.grad = jax, jax.numpy.asarray, jax.vmap, jax.grad
        self.kind, self.types = jax.Array, jax.numpy

    def gradients(self, function, *arrays):
        return self.jax.grad(function, range(len(arrays)))(*map(self.array, arrays))


class Torch:
    def __init__(self, torch):
        self.array, self.vmap, self.grad = torch.tensor, torch.vmap, torch.func.grad
        self.kind, self.types = torch.Tensor, torch

    def gradients(self, function, *arrays):
        leaves = [self.array(array, requires_grad=True) for array in arrays]
        function(*leaves).backward()
        return [leaf.grad for leaf in leaves]


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", before)


@pytest.fixture
def torch():
    return pytest.importorskip("torch", reason="PyTorch is not installed: see make test-torch")


@pytest.fixture(params=["jax", "torch"])
def fw(request):
    return {"jax": Jax, "torch": Torch}[request.param](request.getfixturevalue(request.param))


def data(seed=0, m=4, n=4, *lead):
    random = np.random.default_rng(seed)
    a, b = (random.dirichlet(np.full(size, 5), lead or None) for size in (m, n))
    return a, b, random.random((*lead, m, 2)), random.random((*lead, n, 2))


def value(a, b, cost, **terms):
    return om.solve(om.Problem(a, b, cost, **terms), tol=1e-12).value


def assert_slopes(gradients, function, arrays, weights=2):
    """Along a random direction in each array. The first are weights, and keep their mass."""
    random = np.random.default_rng(1)
    for k, gradient in enumerate(gradients):
        step = random.normal(size=arrays[k].shape)
        step -= step.mean(axis=-1, keepdims=True) * (k < weights)
        up, down = (
            function(*arrays[:k], arrays[k] + h * step, *arrays[k + 1 :]) for h in (1e-5, -1e-5)
        )
        assert gradient.shape == step.shape
        assert (np.asarray(gradient) * step).sum() == pytest.approx((up - down) / 2e-5, 1e-4, 1e-6)


GROUPS = [0, 0, 1, 1]
TERMS = {
    "linear": {},
    "entropy": {"regularizer": om.Entropy(0.1)},
    "relative entropy": {"regularizer": om.RelativeEntropy(0.1)},
    "a reference with zeros": {"regularizer": om.RelativeEntropy(0.1, 1 - np.eye(4, k=1))},
    "relative entropy and KL": {
        "regularizer": om.RelativeEntropy(0.1),
        "source": om.KLPenalty(1),
        "target": om.KLPenalty(1),
    },
    "squared": {"regularizer": om.SquaredL2(1)},
    "group lasso": {"regularizer": om.GroupLasso(1, 0.05, GROUPS)},
    "entropic group lasso": {"regularizer": om.EntropicGroupLasso(0.1, 0.5, GROUPS)},
    "KL": {"regularizer": om.Entropy(0.1), "source": om.KLPenalty(1), "target": om.KLPenalty(2)},
    "squared penalty": {"source": om.SquaredPenalty(2)},
    "TV": {"regularizer": om.SquaredL2(1), "target": om.TVPenalty(0.1)},
    "partial": {
        "regularizer": om.SquaredL2(1),
        "source": om.AtMost(),
        "target": om.AtMost(),
        "mass": 0.8,
    },
}


DEBIASED = ["linear", "entropy", "relative entropy", "squared", "relative entropy and KL"]


@pytest.mark.parametrize(
    ("name", "debias"), [(name, False) for name in TERMS] + [(name, True) for name in DEBIASED]
)
def test_gradients_in_the_weights_and_the_points(fw, name, debias):
    terms, arrays = TERMS[name], data()

    def expected(a, b, x, y):
        own = [
            value(w, w, cdist(p, p, "sqeuclidean"), **terms) for w, p in ((a, x), (b, y)) if debias
        ]
        return value(a, b, cdist(x, y, "sqeuclidean"), **terms) - sum(own) / 2

    def loss(a, b, x, y):
        return om.loss(a, b, om.PointCloud(x, y), debias=debias, tol=1e-12, **terms)

    assert float(loss(*map(fw.array, arrays))) == pytest.approx(expected(*arrays), abs=1e-9)
    free = "source" in terms and "target" in terms
    assert_slopes(fw.gradients(loss, *arrays), expected, arrays, weights=0 if free else 2)


@pytest.mark.parametrize("name", ["linear", "KL"])
def test_gradients_in_a_matrix(fw, name):
    a, b, x, y = data(1, 4, 3)
    arrays = a, b, cdist(x, y)
    gradients = fw.gradients(lambda *given: 3 * om.loss(*given, **TERMS[name]), *arrays)
    assert_slopes(gradients, lambda *given: 3 * value(*given, **TERMS[name]), arrays)


@pytest.mark.parametrize("name", ["linear", "entropy"])
@pytest.mark.parametrize(("metric", "power"), [("euclidean", 1), ("cosine", 1), ("haversine", 0.5)])
def test_gradients_under_other_metrics_where_points_coincide(fw, name, metric, power):
    a, b, *points = data(2)

    def loss(x, y):
        cloud = om.PointCloud(x, y, metric, power=power)
        return om.loss(a, b, cloud, debias=True, tol=1e-12, **TERMS[name])

    assert_slopes(fw.gradients(loss, *points), loss, points, weights=0)


def test_implicit_plans_lines_and_images(fw, monkeypatch):
    monkeypatch.setattr("otmodel.verification.stored.kernel", None)
    monkeypatch.setattr("otmodel.api.loss.points.SLAB", 4)
    a, b, x, y = data(3)
    for terms, metric, points in (
        (TERMS["entropy"], "sqeuclidean", (x, y)),
        (TERMS["relative entropy"], 3, (x, y)),
        ({}, "sqeuclidean", (x[:, 0], y[:, 0])),
    ):

        def loss(x, y, terms=terms, metric=metric):
            return om.loss(a, b, om.PointCloud(x, y, metric), **terms)

        assert_slopes(fw.gradients(loss, *points), loss, points, weights=0)

    def between_images(a, b):
        return om.loss(a, b, om.Grid((2, 2)), debias=True, regularizer=om.Entropy(1))

    images = a.reshape(2, 2), b.reshape(2, 2)
    assert_slopes(fw.gradients(between_images, *images), between_images, images)


def test_stacked_and_shared_arrays(fw):
    (a, _, x, _), (_, b, _, y), factors = data(4, 4, 4, 3), data(5), np.array([1.0, 2, -4])
    terms = TERMS["entropy"] | {"debias": True}

    def expected(a, b, x, y):
        return factors @ [om.loss(a[k], b, om.PointCloud(x[k], y), **terms) for k in range(3)]

    def loss(a, b, x, y):
        return om.loss(a, b, om.PointCloud(x, y), **terms) @ fw.array(factors)

    assert float(loss(*map(fw.array, (a, b, x, y)))) == pytest.approx(expected(a, b, x, y))
    assert_slopes(fw.gradients(loss, a, b, x, y), expected, (a, b, x, y))


def test_a_stack_of_matrices_and_a_list_of_sizes(fw):
    costs = np.random.default_rng(0).random((2, 3, 3))
    (gradient,) = fw.gradients(lambda costs: om.loss(None, None, costs).sum(), costs)
    np.testing.assert_allclose(gradient, [ot.emd([], [], cost) for cost in costs], atol=1e-15)
    (a, _, x, y), (b, _, z, _) = data(6, 2, 3), data(7, 5, 3)

    def loss(a, b, x, z, y):
        clouds = [om.PointCloud(x, y), om.PointCloud(z, y)]
        values = om.loss([a, b], None, clouds, debias=True, **TERMS["entropy"])
        return values[0] - 3 * values[1]

    assert_slopes(fw.gradients(loss, a, b, x, z, y), loss, (a, b, x, z, y))


def test_vmap_and_its_gradients(fw):
    _, _, x, y = data(8, 4, 4, 2)

    def loss(x):
        return om.loss(None, None, om.PointCloud(x, y[0]), **TERMS["entropy"])

    np.testing.assert_allclose(fw.vmap(loss)(fw.array(x)), [loss(x[0]), loss(x[1])])
    each = [fw.gradients(loss, points)[0] for points in x]
    np.testing.assert_allclose(fw.vmap(fw.grad(loss))(fw.array(x)), each)
    np.testing.assert_allclose(fw.gradients(lambda x: fw.vmap(loss)(x).sum(), x)[0], each)


@pytest.mark.parametrize("name", ["float32", "bfloat16"])
def test_the_kind_and_the_dtype_are_kept(fw, name):
    dtype, (a, b, x, y) = getattr(fw.types, name), data(9)
    weights, points = fw.array(a, dtype=dtype), fw.array(x, dtype=dtype)

    def loss(a, x):
        return om.loss(a, b, om.PointCloud(x, y))

    result = loss(weights, points)
    assert isinstance(result, fw.kind)
    assert (result.dtype, result.shape, result.device) == (dtype, (), points.device)
    assert float(result) == pytest.approx(loss(a, x), rel=0.03)
    assert fw.grad(loss, 1)(weights, points).dtype == dtype


def test_numpy_keeps_its_dtype():
    x = np.float32([0, 1])
    assert type(om.loss(None, [0.5, 0.5], om.PointCloud(x, x + 2))) is np.float32
    assert type(om.loss([1], [1], [[3]])) is np.float64
    values = om.loss(None, None, np.float32([[[1]], [[2]]]))
    assert (values.dtype, values.tolist()) == (np.float32, [1, 2])


def test_a_second_derivative_is_refused(fw):
    def loss(t):
        return om.loss(None, None, om.PointCloud(t * fw.array([0.0, 1]), [2, 4])) + t**2

    with pytest.raises(om.UnsupportedError, match="no second derivative"):
        fw.grad(fw.grad(loss))(fw.array(1.0))


def test_a_gradient_penalty_is_refused_in_torch(torch):
    x = torch.tensor([0.0, 1], requires_grad=True)
    loss = om.loss(None, None, om.PointCloud(x, [2, 4]))
    (gradient,) = torch.autograd.grad(loss, x, create_graph=True)
    assert gradient.tolist() == [-2, -3]
    with pytest.raises(om.UnsupportedError, match="no second derivative"):
        (gradient.square().sum() + loss).backward()


def test_a_cloud_follows_a_torch_parameter_but_a_problem_does_not(torch):
    x = torch.zeros(1, requires_grad=True) + 0
    problem = om.Problem([1], [1], cloud := om.PointCloud(x, [2]))
    x += 5
    assert om.loss([1], [1], cloud).item() == 9
    for kept in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert om.solve(kept).value == om.loss([1], [1], kept.cost) == 4


def test_jit_and_forward_mode(jax):
    a, b, x, y = data(10)

    def loss(a, x):
        return om.loss(a, b, om.PointCloud(x, y), debias=True, **TERMS["entropy"])

    result, gradients = jax.jit(jax.value_and_grad(loss, (0, 1)))(a, x)
    assert result == jax.jit(loss)(a, x) == loss(a, x)
    assert_slopes(gradients, loss, (a, x), weights=1)
    np.testing.assert_allclose(jax.jacfwd(loss, 1)(a, x), gradients[1])
    with pytest.raises(om.UnsupportedError, match="no second derivative"):
        jax.jit(jax.hessian(loss, 1))(a, x)


def test_the_sinkhorn_divergence_is_pots():
    a, b, x, y = data(12, 6, 5)
    terms = TERMS["relative entropy"] | {"debias": True}

    def pot(x, y, a, b):
        return ot.solve_sample(x, y, a, b, reg=0.1, tol=1e-13, max_iter=10**5).value

    expected = pot(x, y, a, b) - (pot(x, x, a, a) + pot(y, y, b, b)) / 2
    assert om.loss(a, b, om.PointCloud(x, y), **terms) == pytest.approx(expected, rel=1e-7)
    assert om.loss(a, a, om.PointCloud(x, x), **terms) == 0


def test_debias_takes_a_matrix_only_between_the_same_points():
    a, b, x, y = data(11)
    terms = TERMS["entropy"] | {"debias": True}
    shared = om.loss(a, b, cdist(x, x), **terms)
    assert shared == pytest.approx(om.loss(a, b, om.PointCloud(x, x, "euclidean"), **terms))
    for cost in (cdist(x, y), [cdist(x, x), cdist(x, y)], np.zeros((4, 3))):
        with pytest.raises(om.InputError, match="costs within each side"):
            om.loss(a, None, cost, **terms)


def test_failures_raise_unless_strict_is_off(fw):
    costs = np.array([[[1.0]], [[np.inf]]])
    with pytest.raises(om.InfeasibleError):
        fw.gradients(lambda cost: om.loss([1], [1], cost), costs[1])
    with pytest.warns(UserWarning, match="NaN"):
        (gradient,) = fw.gradients(lambda c: om.loss([1], [1], c, strict=False).sum(), costs)
    np.testing.assert_array_equal(np.ravel(gradient), [1, np.nan])


def test_no_gradient_is_lost_in_silence(fw):
    with pytest.raises(om.InputError, match="list of arrays"):
        fw.gradients(lambda t: om.loss([t, 1 - t], [1], [[0], [1]]), 0.5)
    with pytest.raises(om.UnsupportedError, match="no gradient in capacity"):
        fw.gradients(lambda t: om.loss([1], [1], [[1]], capacity=t), 2.0)
    with pytest.raises(om.InputError, match="gamma must be a constant"):
        fw.grad(lambda t: om.loss([1], [1], [[1]], regularizer=om.Entropy(t)))(fw.array(1.0))
    with pytest.raises(om.InputError, match="only loss takes them"):
        fw.vmap(lambda x: om.Problem([1], [1], om.PointCloud(x, [0])))(fw.array([[1.0]]))
    with pytest.raises(TypeError, match="gamma"):
        om.loss([1], [1], [[1]], gamma=1)
