"""Several columns that name one unit together, such as a group and a mouse's number in it."""

from typing import Any

from rankicc_xp._backends import HOST, backend_of
from rankicc_xp._inputs import lookup
from rankicc_xp._inputs.assembly import code_labels
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.decoding import Argument
from rankicc_xp._inputs.frames import Frame
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._trees import map_arrays


def cluster_columns(cluster: Any, data: Any) -> tuple[Any, ...]:
    """Part a grouping into its columns. Text that names no column is a label for each row."""
    table = None if data is None else Frame(data)
    if lookup.is_list_of_text(cluster) and not (table and any(name in table for name in cluster)):
        return (cluster,)
    parts = lookup.split(cluster, Argument("cluster", "label"), table)
    return tuple(part for part, _ in parts) or (cluster,)


def as_one_grouping(columns: Columns) -> Columns:
    """Make a cluster of each combination of the labels."""
    if (count := len(columns.labels)) == 1:
        return columns

    def spell(argument: str, index: int, row: int) -> str:
        parts = range(count) if argument == "clusters" else [index]
        return "/".join(columns.spell(argument, part, row) for part in parts)

    names = columns.names["clusters"]
    name = "/".join(map(str, names)) if all(names) else None
    return columns._replace(
        vectors=columns.vectors | {"clusters": (crossed(*columns.labels),)},
        names=columns.names | {"clusters": (name,)},
        spell=spell,
    )


def crossed(*labels: Column) -> Column:
    """Number the combinations of some labels in sorted order: on the host, unless traced."""
    holders = (backend_of(label.values) for label in labels)
    coder = next((holder for holder in holders if holder.is_traced(labels)), HOST)
    labels = map_arrays(on_host, labels) if coder == HOST else labels
    nesting, missing = code_labels(coder, labels, None, padded=coder != HOST)
    return Column(nesting.units.ids, missing)
