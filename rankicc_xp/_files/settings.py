"""What the user asked to have read. It imports nothing heavy, so ``--help`` stays quick."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The flags that say what to read and how, as they were typed."""

    file: Sequence[str]  # files, folders or patterns
    value: Sequence[str]
    cluster: Sequence[str] = ()
    strata: Sequence[str] = ()
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    subgroups: Sequence[str] = ()  # each is analysed by itself
    by: Sequence[str] = ()  # groups that are compared
    rater: str | None = None
    frequency: str | None = None
    trials: str | None = None
    weight_column: str | None = None
    sampling_weights: str | None = None
    sampling_strata: Sequence[str] = ()
    wide: bool = False
    transpose: bool = False
    order: Sequence[Sequence[str]] = ()
    missing: Sequence[str] = ()
    keep: Sequence[str] = ()
    fill_down: bool = False
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header_row: int | None = None
    skip_rows: Sequence[range] = ()
    partition_keys: Sequence[str] = ()  # the columns that the path of the file in hand holds

    # The rest describe the command, so that advice names only what it takes.
    cluster_flag: str = "--cluster"
    wide_flag: str = "--wide"
    nests: bool = True  # `cluster` may be several nested groupings
    is_paired: bool = False  # the values of a row are variables to be correlated
    shares_roles: bool = False  # a cluster's column may be named again, or as a stratum or group

    @property
    def single_columns(self) -> list[str | None]:
        return [self.rater, self.frequency, self.trials, self.weight_column, self.sampling_weights]

    @property
    def names(self) -> list[str]:
        """Every column name asked for."""
        singles = (name for name in self.single_columns if name is not None)
        adjusting = [*self.strata, *self.covariates, *self.categorical, *self.sampling_strata]
        return [*self.value, *self.cluster, *adjusting, *self.subgroups, *self.by, *singles]

    @property
    def categories(self) -> list[str]:
        """Every category of every ``--order``."""
        return [category for order in self.order for category in order]

    @property
    def kept(self) -> list[str]:
        """The texts that are data, whatever they look like."""
        return [*self.keep, *self.categories]
