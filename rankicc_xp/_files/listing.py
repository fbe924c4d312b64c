"""List the files of a data set, which is given as files, folders or patterns."""

import errno
import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from rankicc_xp._files.source import TABLE_NAME
from rankicc_xp._messages import as_argument, counted, listing, note

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_one_file(given: Sequence[str]) -> bool:
    return len(given) == 1 and not (_is_pattern(given[0]) or Path(given[0]).expanduser().is_dir())


def list_files(given: Sequence[str]) -> list[str]:
    """Keep the order of the arguments, and within each that of the paths."""
    if "-" in given:
        raise ValueError("standard input cannot be read together with other files")
    found = [path for one in given for path in _expanded(one)]
    # A pattern that the shell has expanded may bring markers and empty parts too.
    files = [path for path in found if not _is_marker(Path(path).name) or _is_table(path)]
    files = _without([path for path in files if _is_empty(path)], files, "empty")
    if not files:
        raise ValueError(f"there is no table in {', '.join(map(as_argument, given))}")
    first_names: dict[str, str] = {}
    for path in files:
        if (real := os.path.realpath(path)) in first_names:
            raise ValueError(f"{first_names[real]} is given twice, the second time as {path}")
        first_names[real] = path
    note(f"reading {counted(len(files), 'file')} from {listing(given, 3)}")
    return files


def partition_of(path: str) -> dict[str, str | None]:
    """Read the columns that Hive writes as folders, as in ``site=north/year=2024``."""
    pairs = (folder.partition("=") for folder in Path(path).parent.parts)
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value)
        for key, sign, value in pairs
        if key and sign
    }


def _expanded(given: str) -> list[str]:
    path = os.path.expanduser(given)
    if _is_pattern(given):
        matches = glob.glob(path, recursive=True)
        if not matches:
            raise FileNotFoundError(errno.ENOENT, "no such file, and no match as a pattern", given)
        fixed = next(at for at, part in enumerate(Path(path).parts) if glob.escape(part) != part)
        matches = [one for one in matches if not any(map(_is_marker, Path(one).parts[fixed:-1]))]
        matches = [one for one in matches if not _is_marker(Path(one).name)]
    elif os.path.isdir(path):
        matches = [path]
    else:
        return [path]
    found = sorted({file for match in matches for file in _within(Path(match))})
    others = [file for file in found if not _is_table(file)]
    # Hive gives its files no suffix.
    return _without(others, found, "not named as tables are") if others != found else found


def _within(path: Path) -> Iterator[str]:
    if not path.is_dir():
        yield str(path)
    elif (path / "_delta_log").is_dir():
        raise ValueError(f"{path} is a Delta table, which keeps deleted rows; export it as Parquet")
    else:
        for inner in path.iterdir():
            if not _is_marker(inner.name):
                yield from _within(inner)
            elif inner.name[0] == "_" and _is_table(inner.name):
                note(f"passed over {inner}, whose name starts with _")


def _without(unwanted: list[str], files: list[str], reason: str) -> list[str]:
    if unwanted:
        note(f"passed over {counted(len(unwanted), 'file')} ({listing(unwanted, 3)}): {reason}")
    dropped = set(unwanted)
    return [path for path in files if path not in dropped]


def _is_pattern(given: str) -> bool:
    return any(sign in given for sign in "*?[") and not os.path.exists(os.path.expanduser(given))


def _is_marker(name: str) -> bool:
    """Recognise hidden files, the likes of Spark's ``_SUCCESS``, and the locks of Excel."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _is_table(path: str) -> bool:
    return TABLE_NAME.fullmatch(Path(path).name) is not None


def _is_empty(path: str) -> bool:
    return os.path.isfile(path) and not os.path.getsize(path)
