"""A call with ``by=`` reads its groups from the distinct labels, as from a table of counts."""

import numpy as np

from rankicc_xp._backends import HOST
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.assembly import build_sample
from rankicc_xp._inputs.columns import Columns, read_columns
from rankicc_xp._inputs.crossing import as_one_grouping
from rankicc_xp._inputs.on_workers.label_index import LabelIndex, Names, labels_of
from rankicc_xp._inputs.suspect import notes_on_labels


def read_labels(
    given: Arguments, names: Names, index: LabelIndex, examples: Columns
) -> tuple[Columns, Sample]:
    """Make a row of each combination of cluster, group and stratum, with no values."""
    table, counts = labels_of(index.units, names.clusters), index.units["count"].to_numpy()
    for name in names.outcomes:
        if name not in names.clusters:
            table[name] = np.zeros(len(table))
    columns = as_one_grouping(read_columns(given._replace(data=table, frequency=counts)))
    columns = columns._replace(frame_library=examples.frame_library, grouped=True)
    columns = columns._replace(notes=notes_on_labels(columns, crosses=True))
    return columns, build_sample(HOST, columns, given.nan_policy, padded=False)
