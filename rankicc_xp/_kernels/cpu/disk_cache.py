"""numba's disk cache with a checksum on each file.

A damaged file may still unpickle, and its machine code would then crash the process. So a file
that fails its check counts as absent, and the kernel is compiled and stored again.
"""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CheckedCache(caching.FunctionCache):
    """No fault of the cache reaches the caller, be it a full disk or a change within numba."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        with suppress(Exception):  # An index that cannot be read would prevent the saving too.
            self.flush()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class _CheckedFiles(caching.IndexDataCacheFile):
    """A kernel's index and its files of code. Each ends in a checksum, which pickle ignores."""

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (key, code))

    def load(self, key: Any) -> Any:
        # The index is written first, so it may name a file that still holds another signature.
        stored_key, code = super().load(key) or (None, None)
        return code if stored_key == key else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        yield (buffer := io.BytesIO())
        with super()._open_for_write(path) as file:
            file.write(buffer.getvalue() + _checksum(path, buffer.getvalue()))


def _is_intact(path: str) -> bool:
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    return stored[-_CHECKSUM_BYTES:] == _checksum(path, stored[:-_CHECKSUM_BYTES])


def _checksum(path: str, content: bytes) -> bytes:
    """Cover the file's name and numba's version too, so that a misplaced or old file fails."""
    return hashlib.sha256(f"{Path(path).name} {numba.__version__}".encode() + content).digest()
