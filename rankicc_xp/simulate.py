"""The generating models of Tu, Li, Zeng & Shepherd (2023), each with its true rank ICC.

A size is given in one of three ways: ``30`` is fixed, ``range(2, 51)`` is uniform from 2 to 50,
and ``(2, 30)`` gives half of the units each size.
"""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rankicc_xp._inputs.options import check_count, read_real, scalar

__all__ = ["Simulation", "ordinal", "pairs", "three_level", "two_level", "unequal_variance"]

_Size: TypeAlias = int | range | tuple[int, ...]
_Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator | None"

# The standard deviation of log(U') in scenario III: the one that gives var(U') = 1.
_LOG_SCALE = math.sqrt(math.log(0.5 + math.sqrt(math.exp(-2) + 0.25)))
# Below this the noise of scenario II is so wide that exp() could overflow and so make ties.
_LEAST_EXPONENTIATED_RHO = 1e-3


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, ready for ``rx.rank_icc(sim.x, *sim.clusters)``.

    Attributes
    ----------
    x : numpy.ndarray
        The outcome: ``(n_obs,)``, or ``(n_obs, n_runs)`` for independent runs on the same clusters.
    clusters : tuple of numpy.ndarray
        One array of labels per grouping, outermost first.
    true_rank_icc : float or tuple of float
        The population value; with three levels, one per grouping, outermost first.
    """

    x: NDArray[Any]
    clusters: tuple[NDArray[np.intp], ...]
    true_rank_icc: float | tuple[float, ...]


def two_level(
    n_clusters: int,
    cluster_size: _Size,
    *,
    rho: float,
    scenario: Literal["I", "II", "III"] = "I",
    n_runs: int | None = None,
    rng: _Seed = None,
) -> Simulation:
    """Draw a cluster effect of variance 1 plus normal noise of variance ``(1 - rho) / rho``.

    Parameters
    ----------
    n_clusters : int
        The number of clusters.
    cluster_size : int, range or tuple of int
        Fixed, drawn uniformly from a range, or shared evenly among the sizes of a tuple.
    rho : float
        The cluster effect's share of the variance, from 0 to 1. At 0, where the paper's noise
        would be infinite, the effect is constant and the noise has variance 1.
    scenario : {"I", "II", "III"}
        I has normal effects. II is the exponential of I, and has the same ranks for the same
        seed. III has log-normal effects.
    n_runs : int, optional
        Draw this many independent outcomes, as columns. They share one draw of the sizes.
    rng : int or numpy.random.Generator, optional
        Anything that `numpy.random.default_rng` takes.

    Returns
    -------
    Simulation
        The truth is ``6 asin(rho / 2) / pi`` in I and II, and found by quadrature in III.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> sim = rx.simulate.two_level(25, (2, 30), rho=0.5, n_runs=100, rng=1)
    >>> sim.x.shape, round(sim.true_rank_icc, 4)
    ((386, 100), 0.4826)
    """
    if scenario not in ("I", "II", "III"):
        raise ValueError(f"scenario must be 'I', 'II' or 'III', not {scenario!r}.")
    rho = _number("rho", rho, 0, 1)
    if scenario == "II" and 0 < rho < _LEAST_EXPONENTIATED_RHO:
        raise ValueError(
            f"rho={rho} would overflow the exponential of scenario 'II'. Use rho=0, "
            f"rho >= {_LEAST_EXPONENTIATED_RHO}, or scenario 'I', which has the same ranks."
        )
    generator, runs = np.random.default_rng(rng), _runs(n_runs)
    cluster = _labels(
        check_count("n_clusters", n_clusters), "cluster_size", cluster_size, generator
    )
    effect = generator.standard_normal((n_clusters, *runs)) * (rho > 0)
    effect = np.exp(1 + _LOG_SCALE * effect) if scenario == "III" else 1 + effect
    x = effect[cluster] + generator.normal(0, _noise_scale(rho), (cluster.size, *runs))
    truth = _log_normal_truth(rho) if scenario == "III" else _normal_truth(rho)
    return Simulation(np.exp(x) if scenario == "II" else x, (cluster,), truth)


def ordinal(
    n_clusters: int,
    cluster_size: _Size,
    *,
    rho: float,
    n_categories: int,
    n_runs: int | None = None,
    rng: _Seed = None,
) -> Simulation:
    """Cut scenario I at its population quantiles into equally likely categories.

    Parameters
    ----------
    n_clusters, cluster_size, rho, n_runs, rng
        As in `two_level`; ``rho`` is the correlation before the cut.
    n_categories : int
        From 2 to 1,000. The categories are numbered from 1.

    Returns
    -------
    Simulation
        The truth is the rank ICC of the categories, by quadrature.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> sim = rx.simulate.ordinal(50, 30, rho=0.5, n_categories=3, rng=1)
    >>> sorted(set(sim.x.tolist())), round(sim.true_rank_icc, 4)
    ([1, 2, 3], 0.4084)
    """
    from scipy.special import ndtri

    _number("n_categories", check_count("n_categories", n_categories), 2, 1000)
    latent = two_level(n_clusters, cluster_size, rho=rho, n_runs=n_runs, rng=rng)
    cuts = ndtri(np.arange(1, n_categories) / n_categories)
    shares = np.full(n_categories, 1 / n_categories)
    x = 1 + np.searchsorted(1 + cuts / math.sqrt(rho or 1), latent.x)
    return Simulation(x, latent.clusters, _ordinal_truth(rho, shares))


def unequal_variance(
    n_clusters: int,
    cluster_size: tuple[int, ...] = (2, 30),
    *,
    rho: float,
    variance_factors: tuple[float, ...] = (0.5, 1.5),
    n_runs: int | None = None,
    rng: _Seed = None,
) -> Simulation:
    """Draw scenario I with a noise variance that depends on the cluster's size.

    Parameters
    ----------
    n_clusters, rho, n_runs, rng
        As in `two_level`.
    cluster_size : tuple of int
        The sizes, equally common in the population.
    variance_factors : tuple of float
        For each size, the factor on the noise variance ``(1 - rho) / rho``.

    Returns
    -------
    Simulation
        The truth, in closed form, is that of a population in which every cluster counts the same
        whatever its size: the target of ``weights="clusters"``, not of ``weights="obs"``.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> round(rx.simulate.unequal_variance(200, rho=0.5, rng=1).true_rank_icc, 4)
    0.4973
    """
    if not (
        isinstance(cluster_size, tuple)
        and isinstance(variance_factors, tuple)
        and len(cluster_size) == len(set(cluster_size)) == len(variance_factors)
    ):
        raise ValueError(
            "cluster_size must be a tuple of distinct sizes and variance_factors a tuple with one "
            f"factor for each, not {cluster_size!r} and {variance_factors!r}."
        )
    rho = _number("rho", rho, 0, 1)
    factors = np.array([_number("variance_factors", f, 1e-6, 1e6) for f in variance_factors])
    generator, runs = np.random.default_rng(rng), _runs(n_runs)
    cluster = _labels(
        check_count("n_clusters", n_clusters), "cluster_size", cluster_size, generator
    )
    factor = (np.bincount(cluster)[:, None] == cluster_size) @ factors
    effect = 1 + generator.standard_normal((n_clusters, *runs)) * (rho > 0)
    noise = generator.normal(0, _noise_scale(rho), (cluster.size, *runs))
    x = effect[cluster] + (noise.T * np.sqrt(factor[cluster])).T
    return Simulation(x, (cluster,), _mixture_truth(rho, factors))


def pairs(
    n_clusters: int, *, rho: float, n_runs: int | None = None, rng: _Seed = None
) -> Simulation:
    """Draw normal pairs ``U + R`` and ``U - R``, whose correlation may be negative.

    Parameters
    ----------
    n_clusters, n_runs, rng
        As in `two_level`.
    rho : float
        The correlation within a pair, from -1 to 1.

    Returns
    -------
    Simulation
        The truth is ``6 asin(rho / 2) / pi``.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> round(rx.simulate.pairs(200, rho=-0.5, rng=1).true_rank_icc, 4)
    -0.4826
    """
    rho = _number("rho", rho, -1, 1)
    generator = np.random.default_rng(rng)
    shape = (check_count("n_clusters", n_clusters), *_runs(n_runs))
    # The paper's variances, with its special case for rho = -1.
    centre_variance, gap_variance = (0, 20) if rho == -1 else (1, (1 - rho) / (1 + rho))
    centre = generator.normal(1, math.sqrt(centre_variance), shape)
    gap = generator.normal(0, math.sqrt(gap_variance), shape)
    x = np.stack([centre + gap, centre - gap], axis=1).reshape(-1, *shape[1:])
    return Simulation(x, (np.repeat(np.arange(n_clusters), 2),), _normal_truth(rho))


def three_level(
    n_clusters: int,
    n_subclusters: _Size,
    subcluster_size: _Size,
    *,
    rho_outer: float,
    rho_inner: float,
    n_runs: int | None = None,
    rng: _Seed = None,
) -> Simulation:
    """Draw normal cluster effects, subcluster effects and noise, of total variance 20.

    Parameters
    ----------
    n_clusters, n_runs, rng
        As in `two_level`.
    n_subclusters, subcluster_size : int, range or tuple of int
        Subclusters per cluster and observations per subcluster, given as sizes in `two_level`.
    rho_outer : float
        The correlation between subclusters of one cluster (the paper's level 3), from 0 to 1.
    rho_inner : float
        The correlation within a subcluster (the paper's level 2), from ``rho_outer`` to 1.

    Returns
    -------
    Simulation
        The truths are ``6 asin(rho / 2) / pi``, outer first.

    Examples
    --------
    >>> import rankicc_xp as rx
    >>> sim = rx.simulate.three_level(25, 15, 2, rho_outer=0.2, rho_inner=0.55, rng=1)
    >>> sim.x.shape, [round(value, 4) for value in sim.true_rank_icc]
    ((750,), [0.1913, 0.5321])
    """
    rho_outer = _number("rho_outer", rho_outer, 0, 1)
    rho_inner = _number("rho_inner (which includes rho_outer)", rho_inner, rho_outer, 1)
    generator, runs = np.random.default_rng(rng), _runs(n_runs)
    parent = _labels(
        check_count("n_clusters", n_clusters), "n_subclusters", n_subclusters, generator
    )
    inner = _labels(parent.size, "subcluster_size", subcluster_size, generator)
    outer = parent[inner]
    x = (
        generator.normal(1, math.sqrt(20 * rho_outer), (n_clusters, *runs))[outer]
        + generator.normal(0, math.sqrt(20 * (rho_inner - rho_outer)), (parent.size, *runs))[inner]
        + generator.normal(0, math.sqrt(20 * (1 - rho_inner)), (inner.size, *runs))
    )
    return Simulation(x, (outer, inner), (_normal_truth(rho_outer), _normal_truth(rho_inner)))


def _labels(
    n_units: int, name: str, size: _Size, generator: np.random.Generator
) -> NDArray[np.intp]:
    """Give each unit a size, and return the unit of each of the children."""
    size = scalar(name, size)
    if isinstance(size, range | tuple) and not size:
        raise ValueError(f"{name} is empty. Give at least one size.")
    if isinstance(size, range):
        check_count(name, min(size[0], size[-1]))
        sizes = size.start + size.step * generator.integers(len(size), size=n_units)
    elif isinstance(size, tuple):
        sizes = generator.permutation(
            np.resize([check_count(name, each) for each in size], n_units)
        )
    elif isinstance(size, Integral):
        sizes = np.full(n_units, check_count(name, size))
    else:
        raise TypeError(
            f"{name} must be an integer (fixed), a range (uniform) or a tuple (even shares), "
            f"not {size!r}."
        )
    return np.repeat(np.arange(n_units), sizes)


def _number(name: str, value: object, least: float, most: float) -> float:
    if not least <= (number := read_real(name, value)) <= most:
        raise ValueError(f"{name} must be between {least:g} and {most:g}, not {number}.")
    return number


def _runs(n_runs: int | None) -> tuple[int, ...]:
    return () if n_runs is None else (check_count("n_runs", n_runs),)


def _noise_scale(rho: float) -> float:
    return math.sqrt(1 - rho) / math.sqrt(rho) if rho > 0 else 1.0


def _normal_truth(rho: float) -> float:
    # Dividing by asin(1/2) rather than by pi/6 keeps rho = 1 at exactly 1.
    return math.asin(rho / 2) / math.asin(0.5)


def _log_normal_truth(rho: float) -> float:
    """Integrate ``12 var(E[F(Y) | U])``, where ``E[F(Y) | U] = P(U' + R' - R < U | U)``."""
    from scipy.special import ndtr

    if rho in (0, 1):
        return rho
    # The trapezoid rule converges geometrically on smooth functions with normal tails.
    nodes = np.linspace(-8, 8, 321)
    mass = np.exp(-(nodes**2) / 2)
    mass /= mass.sum()
    effect = np.exp(1 + _LOG_SCALE * nodes)
    spread = math.sqrt(2) * _noise_scale(rho)
    # Integrate over the narrower of U' and R' - R, so that the integrand is never a sharp step.
    if spread > 1:
        below = ndtr((effect[:, None] - effect) / spread)
    else:
        reach = np.maximum(effect[:, None] + spread * nodes, np.finfo(float).tiny)
        below = ndtr((np.log(reach) - 1) / _LOG_SCALE)
    return float(12 * mass @ (below @ mass - 0.5) ** 2)


def _ordinal_truth(rho: float, shares: NDArray[np.float64]) -> float:
    """Sum the covariances of the indicators ``X > cut``, each weighted by its step in ridit.

    Each is the integral of the bivariate normal density over the correlation, here ``sin(angle)``.
    """
    from scipy.integrate import quad
    from scipy.special import ndtri

    if rho == 1:
        return 1.0
    cuts, steps = ndtri(np.cumsum(shares)[:-1]), (shares[1:] + shares[:-1]) / 2
    gaps, products = np.subtract.outer(cuts, cuts) ** 2, np.multiply.outer(cuts, cuts)

    def density(angle: float) -> float:
        exponent = gaps / (2 * math.cos(angle) ** 2) + products / (1 + math.sin(angle))
        return steps @ np.exp(-exponent) @ steps / (2 * math.pi)

    variance = (1 - np.sum(shares**3)) / 12
    return float(quad(density, 0, math.asin(rho), epsabs=0, epsrel=1e-11, limit=200)[0] / variance)


def _mixture_truth(rho: float, factors: NDArray[np.float64]) -> float:
    """Average the normal orthant formula over the kinds of three independent clusters.

    One holds the pair; the other two hold the observations that its members are ranked against.
    """
    variance = rho + factors * (1 - rho)
    spread = np.sqrt(np.add.outer(variance, variance))
    correlation = rho / (spread[:, :, None] * spread[:, None, :])
    return float(np.arcsin(correlation).mean() / math.asin(0.5))
