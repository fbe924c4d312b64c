"""Text labels become integers in sorted order, with gaps.

Each character is one digit, in a base just wide enough for its position. Typical identifiers fit
in 63 bits this way, several times faster than sorting or hashing them as strings.
"""

import numpy as np

from rankicc_xp._typing import Array

LONGEST_SHORT_TEXT = 20  # bytes; beyond this, hashing is faster and takes less memory


def fixed_width_codes(text: Array) -> Array:
    """Code a NumPy array of dtype U or S."""
    if not text.nbytes:
        return np.zeros(text.shape, dtype=np.int64)
    character = np.uint32 if text.dtype.kind == "U" else np.uint8
    characters = np.ascontiguousarray(text).view(character).reshape(text.size, -1)
    return _as_numerals(characters).reshape(text.shape)


def joined_codes(utf8: bytes | memoryview, lengths: Array) -> Array:
    """Code short strings that lie end to end, given the bytes that each takes."""
    is_character = np.arange(lengths.max(), dtype=np.uint8) < lengths.astype(np.uint8)[:, None]
    characters = np.zeros(is_character.shape, dtype=np.uint8)
    # UTF-8 never uses the byte 255, so adding 1 frees 0 for the padding.
    characters[is_character] = np.frombuffer(utf8, dtype=np.uint8) + 1
    return _as_numerals(characters)


def _as_numerals(characters: Array) -> Array:
    codes = np.zeros(len(characters), dtype=np.int64)
    n_codes = 1
    for position in characters.T:
        digits = np.ascontiguousarray(position)
        lowest = digits.min()
        base = int(digits.max() - lowest) + 1
        if base == 1:
            continue
        if n_codes * base >= 2**63:
            distinct, codes = np.unique(codes, return_inverse=True)
            n_codes = len(distinct)
        codes *= base
        codes += digits - lowest
        n_codes *= base
    return codes
