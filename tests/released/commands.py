"""The pinned command lines. The word after the command names one of `FILES`."""

import csv
import io
import json
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import NamedTuple

from rankicc_xp._cli import main
from tests.released.studies import clustered, long, once, wide

FILES = {"rows": clustered, "wide": wide, "long": long, "once": once}
ESTIMATE = "estimate rows --cluster c --value"
RANK_SUM = "rank-sum rows --cluster c --value"
SPEARMAN = "spearman rows --cluster c --value"
LINES = [
    f"{ESTIMATE} x",
    f"{ESTIMATE} x tied gaps --ci auto",
    f"{ESTIMATE} rare --ci jackknife --weights clusters --confidence-level 0.9",
    f"{ESTIMATE} tied --frequency count --sampling-weights survey --ci fisher",
    f"{ESTIMATE} tied --trials trials",
    f"{ESTIMATE} x --weight-column own --ci none",
    f"{ESTIMATE} tied --missing 3 --weights ess",
    f"{ESTIMATE} x --strata lab site",
    f"{ESTIMATE} x --covariates age part --categorical part",
    f"{ESTIMATE} x y --by arm lab",
    f"{ESTIMATE} x --by site --compare --correction fwer",
    f"{ESTIMATE} x y tied --compare",
    f"{ESTIMATE} x y noise --threshold 0.2",
    f"{ESTIMATE} x y --threshold 0.2 --by arm --correction none",
    f"{ESTIMATE} x --bootstrap 99 --seed 3",
    f"{ESTIMATE} x tied --bootstrap 99 --seed 3 --ci bca --by arm",
    "estimate rows --cluster c part --value x tied --weights level2",
    "estimate wide --wide --value gaps_*",
    "estimate wide --wide --value score_* --cluster patient",
    "agreement wide --wide --value score_*",
    "agreement wide --wide --value gaps_* --by-rater",
    "agreement wide --wide --value grade_* --cluster patient --ci jackknife",
    "agreement wide --wide --value grade_* --by arm --random-raters",
    "agreement wide --counts --value votes_* --ci wald",
    "agreement once --value score grade --subject subject --rater rater --confidence-level 0.9",
    "agreement once --value grade --subject subject --ci none",
    "agreement long --value score --subject subject --rater rater --occasion occasion",
    "agreement once --value score grade --subject subject --rater rater --by arm --by-rater",
    f"{RANK_SUM} x --by arm",
    f"{RANK_SUM} x tied gaps --by device --reference old --ci wald --weights clusters",
    f"{RANK_SUM} tied --by arm --frequency count --sampling-weights survey --strata site",
    f"{RANK_SUM} x --by arm --covariates age part --categorical part --confidence-level 0.9",
    f"{RANK_SUM} x --by device --strata c --no-odds-ratio",
    f"{RANK_SUM} x --by arm --ci none",
    f"{SPEARMAN} x y",
    f"{SPEARMAN} tied gaps y --by arm --ci wald --confidence-level 0.9",
    f"{SPEARMAN} x y --frequency count --sampling-weights survey --weights clusters",
    f"{SPEARMAN} x y --ci none",
    "plan --icc 0.05 --odds-ratio 1.8 --cluster-size 20",
    "plan --icc 0.05 --odds-ratio 1.8 --clusters-per-arm 25 --power 0.9 --proportions 0.3 0.4 0.3",
    "plan --icc 0.1 --probabilistic-index 0.6 --clusters-per-arm 15 --cluster-size 12 --one-sided",
    "plan --icc 0.05 --clusters-per-arm 8 --cluster-size 20 --cluster-size-cv 0.6 --small-sample",
    "reliability-study --icc 0.6 --raters 3 --width 0.3",
    "reliability-study --icc 0.6 --raters 2 --subjects 40 --proportions 0.3 0.7 --ci jackknife",
    "reliability-study --icc 0.6 --reliability 0.9",
    "check --backend numpy",
]
OF_THE_MACHINE = {"version", "estimate_seconds", "bootstrap_seconds"}


class Printed(NamedTuple):
    layout: str  # whether JSON is a list of records or a single one
    records: list[dict]


def run(line, form, folder):
    words = line.split()
    if words[1] in FILES:
        FILES[words[1]]("usual").write_csv(folder / "data.csv")
        words[1] = str(folder / "data.csv")
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([*words, "--format", form])
    assert status == 0, err.getvalue()
    if form == "json":
        printed = json.loads(out.getvalue())
    else:
        rows = csv.DictReader(io.StringIO(out.getvalue()))
        printed = [{key: read_cell(cell) for key, cell in row.items()} for row in rows]
    records = printed if isinstance(printed, list) else [printed]
    if words[0] == "check":
        records = [record | dict.fromkeys(OF_THE_MACHINE & set(record)) for record in records]
    return Printed(type(printed).__name__, records)


def read_cell(text):
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
