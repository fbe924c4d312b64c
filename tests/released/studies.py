"""The data of the pinned calls. Any change here would outdate the record."""

from functools import cache

import numpy as np
import polars as pl

ROWS_AND_CLUSTERS = {"few": (48, 6), "usual": (180, 30), "many": (900, 260)}
RATERS = ["ann", "bo", "cy", "di"]


def holes(rng, values, share):
    return pl.Series(np.where(rng.uniform(size=len(values)) < share, np.nan, values)).fill_nan(None)


@cache
def clustered(size):
    """Unequal clusters, each with parts and subparts, and a column for every option."""
    rng = np.random.RandomState(1)  # Unlike `default_rng`, it is frozen.
    n, k = ROWS_AND_CLUSTERS[size]
    c = rng.permutation(np.r_[np.arange(k), np.arange(k), rng.randint(k, size=n - 2 * k)])
    part, age = rng.randint(2, size=n), rng.normal(size=n).round(2)
    effect = rng.normal(size=k)[c] + 0.6 * rng.normal(size=(k, 2))[c, part]
    x = effect + 0.4 * age + 0.5 * (c % 2) + rng.normal(size=n)
    y = 0.5 * x + rng.normal(size=k)[c] + rng.normal(size=n)
    gross = np.where(rng.uniform(size=n) < 0.03, -8 * effect, 3 * effect + 0.3 * x)
    return pl.DataFrame(
        {
            "x": x.round(5),
            "y": y.round(5),
            "tied": np.digitize(x, [-1, 0.2, 1.5]),
            "rare": (x > np.quantile(x, 0.93)).astype(int),
            "gross": gross.round(5),
            "noise": rng.normal(size=n).round(5),
            "gaps": holes(rng, y.round(1), 0.1),
            "c": c,
            "part": part,
            "subpart": rng.randint(2, size=n),
            "age": age,
            "lab": rng.choice(["north", "south"], size=n),
            "site": np.array(["p", "q", "r"])[c % 3],
            "arm": np.array(["control", "treated"])[c % 2],
            "device": rng.choice(["new", "old"], size=n),
            "count": rng.randint(1, 4, size=n),
            "trials": rng.randint(3, 7, size=n),
            "survey": (rng.uniform(1, 3, size=k)[c] + (x > 0)).round(2),
            "own": rng.uniform(1, 3, size=k)[c].round(2),
        }
    )


@cache
def wide(size):
    """A row for each subject, with four raters' scores, grades, and grades with gaps."""
    rng = np.random.RandomState(2)
    n = {"few": 8, "usual": 40, "many": 240}[size]
    scores = 1.3 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 4)) + np.array([0, 0.5, -0.4, 0.1])
    grades = np.digitize(scores, [-1, 0, 1.2])
    columns = {"subject": np.arange(n), "patient": np.arange(n) * 2 // 5}
    columns["arm"] = np.array(["control", "treated"])[np.arange(n) % 2]
    for at, name in enumerate(RATERS):
        columns[f"score_{name}"] = scores[:, at].round(4)
        columns[f"grade_{name}"] = grades[:, at]
        columns[f"gaps_{name}"] = holes(rng, grades[:, at], 0.2)
        columns[f"votes_{at}"] = (grades == at).sum(axis=1)
    return pl.DataFrame(columns)


@cache
def long(size):
    """A row for each rating, on two occasions, with a tenth of them lost."""
    rng = np.random.RandomState(3)
    n = {"few": 8, "usual": 30, "many": 210}[size]
    subject, rater, occasion = np.indices((n, 4, 2)).reshape(3, -1)
    score = 1.3 * rng.normal(size=n)[subject] + 0.3 * rater + rng.normal(size=len(rater))
    score += 0.5 * rng.normal(size=(n, 4))[subject, rater]
    frame = {"score": score.round(4), "grade": np.digitize(score, [-1, 0.3, 1.5])}
    frame |= {"subject": subject, "rater": np.array(RATERS)[rater], "occasion": occasion}
    frame |= {"patient": subject * 2 // 5, "arm": np.array(["control", "treated"])[subject % 2]}
    return pl.DataFrame(frame).filter(rng.uniform(size=len(rater)) > 0.1)


def once(size):
    return long(size).filter(occasion=0)


def cube():
    """Return 2 by 3 outcomes along the last axes, and the clusters."""
    frame = clustered("usual")
    outcomes = frame["x", "y", "tied", "gross", "noise", "age"].to_numpy()
    return outcomes.reshape(-1, 2, 3), frame["c"].to_numpy()
