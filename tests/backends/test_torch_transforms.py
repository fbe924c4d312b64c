"""`soft_rank_icc` under PyTorch's transforms and in a training loop, and PyTorch's generators."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankicc_xp as rx
from tests.samples import ragged

torch = pytest.importorskip("torch")

# PyTorch's forward mode and compiler call parts of it that it has deprecated.
# The oldest PyTorch loops over count_nonzero under vmap, and says so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning:torch", "ignore:There is a performance drop"
)

X, LABELS = ragged(groupings=2, outermost=6, fewest=2, decimals=6)
RNG = np.random.default_rng(0)
BATCH = torch.tensor(X + RNG.normal(size=(3, len(X))))
OPTIONS = {
    "plain": {},
    "weighted": {
        "sampling_weights": torch.tensor(RNG.uniform(1, 2, len(X))),
        "frequency": 1 + np.arange(len(X)) % 2,
        "weights": "clusters",
        "nan_policy": "omit",
    },
}


def loss(x, **options):
    return rx.soft_rank_icc(x, *map(torch.tensor, LABELS), **options).sum()


def by_backward(function, x):
    x = x.clone().requires_grad_()
    function(x).backward()
    return x.grad


@pytest.mark.parametrize("name", OPTIONS)
def test_the_transforms_agree_with_backward(name):
    def function(x):
        return loss(x, **OPTIONS[name])

    func, expected = torch.func, torch.stack([by_backward(function, x) for x in BATCH])
    assert expected.abs().max() > 0.01
    assert_allclose(func.grad(function)(BATCH[0]), expected[0], atol=1e-12)
    assert_allclose(func.vmap(function)(BATCH), [function(x) for x in BATCH], atol=1e-12)
    assert_allclose(func.vmap(func.grad(function))(BATCH), expected, atol=1e-12)
    assert_allclose(func.grad(lambda x: func.vmap(function)(x).sum())(BATCH), expected, atol=1e-12)
    assert_allclose(
        by_backward(lambda x: func.vmap(function)(x).sum(), BATCH), expected, atol=1e-12
    )

    slope = expected[0] @ BATCH[1]
    assert_allclose(func.jvp(function, (BATCH[0],), (BATCH[1],))[1], slope, atol=1e-12)
    forward = torch.autograd.forward_ad
    with forward.dual_level():
        dual = function(forward.make_dual(BATCH[0], BATCH[1]))
        assert_allclose(forward.unpack_dual(dual).tangent, slope, atol=1e-12)


def test_blocks_of_features_are_joined_under_the_transforms(monkeypatch):
    features = torch.stack([BATCH.T, BATCH.T**2]).float()
    expected = torch.stack([by_backward(loss, x) for x in features])
    two_features = 2 * 128 * len(X)
    monkeypatch.setattr("rankicc_xp._backends.Backend.memory_budget", lambda _: two_features)
    assert_allclose(torch.func.grad(loss)(features[0]), expected[0], atol=1e-7)
    assert_allclose(torch.vmap(torch.func.grad(loss))(features), expected, atol=1e-7)


def test_vmap_maps_over_smoothing():
    widths = torch.tensor([0.01, 3.0, -1.0], dtype=torch.float64)
    found = torch.vmap(lambda width: loss(BATCH[0], smoothing=width))(widths)
    assert_allclose(found, [*(loss(BATCH[0], smoothing=width) for width in widths[:2]), np.nan])


def test_a_missing_value_is_an_error_under_grad_and_nan_under_vmap():
    invalid = BATCH.clone()
    invalid[1, 0] = torch.nan
    with pytest.raises(ValueError, match="1 missing value"):
        torch.func.grad(loss)(invalid[1])
    assert torch.vmap(loss)(invalid).isnan().tolist() == [False, True, False]
    with warnings.catch_warnings(action="ignore", category=rx.RankICCWarning):
        omitted = [loss(x, nan_policy="omit") for x in invalid]
    assert_allclose(torch.vmap(lambda x: loss(x, nan_policy="omit"))(invalid), omitted)


@pytest.mark.parametrize(
    "function",
    [
        lambda mapped: rx.soft_rank_icc(X, mapped.long()),
        lambda mapped: rx.soft_rank_icc(X, *LABELS, weights=mapped.abs()),
        lambda mapped: rx.rank_icc(mapped, *LABELS).estimate,
    ],
    ids=["labels", "weights", "rank_icc"],
)
def test_vmap_over_anything_else_is_refused_by_name(function):
    with pytest.raises(TypeError, match="only over x and smoothing of soft_rank_icc"):
        torch.vmap(function)(BATCH)


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # PyTorch reads it at any graph break.
def test_a_compiled_model_keeps_its_graphs_around_one_break():
    graphs = []

    def compiler(graph, examples):
        graphs.append(graph)
        return graph

    def model(x, labels):
        return 1 - rx.soft_rank_icc(x.tanh(), labels)

    compiled = torch.compile(model, backend=compiler)
    for n_clusters in (3, 5, 7):
        labels = torch.arange(len(X)) % n_clusters
        found, expected = (
            by_backward(lambda x, f=f, labels=labels: f(x, labels), BATCH[0])
            for f in (compiled, model)
        )
        assert_allclose(found, expected, atol=1e-12)
    assert len(graphs) == 2


def test_a_training_loop_gets_one_warning_of_single_members():
    weight = torch.ones(1, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.SGD([weight], lr=0.1)
    with warnings.catch_warnings(record=True, action="default") as caught:
        for singles in range(len(X) // 2, len(X) // 2 + 5):
            labels = np.minimum(np.arange(len(X)), singles + np.arange(len(X)) % 2)
            optimiser.zero_grad()
            rx.soft_rank_icc((weight * BATCH[0]).tanh(), labels).backward()
            optimiser.step()
    (warning,) = caught
    assert str(warning.message).startswith("A unit with a single member")
    assert warning.filename == __file__


@pytest.mark.parametrize(
    ("function", "field"),
    [(rx.bootstrap, "bootstrap_distribution"), (rx.permutation_test, "null_distribution")],
)
def test_a_generator_seeds_the_draws_and_is_advanced(function, field):
    def draws(rng):
        return getattr(function(BATCH[0], LABELS[0], n_resamples=9, rng=rng), field)

    generator, shared_state = torch.Generator().manual_seed(1), torch.get_rng_state()
    first, second = draws(generator), draws(generator)
    assert_array_equal(draws(generator.manual_seed(1)), first)
    assert not torch.equal(first, second)
    assert torch.equal(torch.get_rng_state(), shared_state)
    with pytest.raises(TypeError, match="Generator on PyTorch"):
        function(X, LABELS[0], rng=generator)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: rx.rank_icc(x, *LABELS).standard_error,
        lambda x: rx.bootstrap(x, *LABELS, n_resamples=9, rng=0).bootstrap_distribution,
        lambda x: rx.spearman(x, x**2, LABELS[0]).estimate,
        lambda x: rx.agreement(x[:30].reshape(10, 3), ci=None).alpha.estimate,
        lambda x: rx.soft_rank_icc(x, *LABELS),
        torch.func.grad(lambda x: rx.soft_rank_icc(x, *LABELS).sum()),
    ],
)
@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
def test_functionalize_changes_nothing_even_after_a_write_through_a_view(function):
    def after_writing(x):
        x = x.clone()
        x[:5].add_(3)
        return function(x)

    x = torch.tensor(X)
    assert_allclose(torch.func.functionalize(after_writing)(x), after_writing(x), atol=1e-12)
