"""Run the library on a sample, once for each subgroup."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

import rankicc_xp as rx
from rankicc_xp._cli.output import in_flags
from rankicc_xp._files.cleaning import Cleaned
from rankicc_xp._messages import quoted, warn

Result = TypeVar("Result")


@dataclass(frozen=True)
class Analysis:
    """One subgroup's name (None without ``--by``), its rows and its result."""

    group: str | None
    frame: pl.DataFrame
    result: rx.RankICCResult


def analyse(sample: Cleaned, arguments: argparse.Namespace) -> list[Analysis]:
    """Estimate in each subgroup. Each starts from the seed, as if it were a file of its own."""
    results = in_each_group(sample, lambda frame: _estimate(frame, sample, arguments))
    return [Analysis(*result) for result in results]


def in_each_group(
    sample: Cleaned, run: Callable[[pl.DataFrame], Result]
) -> list[tuple[str | None, pl.DataFrame, Result]]:
    """List each subgroup's name, rows and result. Warnings and errors say which it was."""
    results = []
    for group, frame in _subgroups(sample):
        where = "" if group is None else f"where {quoted(sample.by)} is {quoted(group)}: "
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                results.append((group, frame, run(frame)))
            except ValueError as error:
                raise ValueError(f"{where}{error}") from error
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            warn(f"{where}{in_flags(message)}")
    return results


def data_options(
    frame: pl.DataFrame, sample: Cleaned, arguments: argparse.Namespace
) -> dict[str, Any]:
    """Make the keywords that say what the data are, for an estimate or a plot."""
    weights = arguments.weights or "obs"
    return {
        "data": frame,
        "weights": weights if sample.weight is None else frame[sample.weight].to_numpy(),
        "frequency": None if sample.frequency is None else frame[sample.frequency].to_numpy(),
        "sampling_weights": sample.sampling_weight,
        "strata": sample.strata or None,
        "covariates": sample.covariates or None,
        "nan_policy": "omit",
    }


def call_options(
    frame: pl.DataFrame, sample: Cleaned, arguments: argparse.Namespace
) -> dict[str, Any]:
    """Make all the keywords of an estimate."""
    options = data_options(frame, sample, arguments) | computing_options(arguments)
    if (correction := getattr(arguments, "correction", None)) is not None:
        options["correction"] = None if correction == "none" else correction
    return options


def computing_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "ci": None if arguments.ci == "none" else arguments.ci,
        "confidence_level": arguments.confidence_level,
        "backend": arguments.backend,
        "device": arguments.device,
    }


def outcomes_of(sample: Cleaned) -> str | list[str]:
    return sample.outcomes if len(sample.outcomes) > 1 else sample.outcomes[0]


def _subgroups(sample: Cleaned) -> Iterator[tuple[str | None, pl.DataFrame]]:
    if sample.by is None:
        yield None, sample.frame
        return
    parts = sample.frame.partition_by(sample.by, as_dict=True)
    for name in sample.frame[sample.by].unique().sort():
        yield name, parts[(name,)]


def _estimate(
    frame: pl.DataFrame, sample: Cleaned, arguments: argparse.Namespace
) -> rx.RankICCResult:
    outcomes, options = outcomes_of(sample), call_options(frame, sample, arguments)
    if arguments.threshold is not None:
        return rx.threshold_test(
            outcomes, *sample.clusters, threshold=arguments.threshold, **options
        )
    if arguments.bootstrap is None:
        return rx.rank_icc(outcomes, *sample.clusters, **options)
    return rx.bootstrap(
        outcomes, *sample.clusters, n_resamples=arguments.bootstrap, rng=arguments.seed, **options
    )
