"""Named arrays as one blob. Every released format must stay readable.

Format 1: the bytes ``VCB1``, the header's length as a little-endian uint32, the header, then each array's bytes in
C order. The header is JSON, ``[[name, dtype, shape], ...]``. It and each array are padded to a multiple of 8 bytes.
``VCZ1`` is followed by such a blob under zlib. Only numeric dtypes are read, and nothing is unpickled.
"""

import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from volcast.core.base.errors import VolcastError

Arrays = dict[str, NDArray[Any]]
_PLAIN, _COMPRESSED = b"VCB1", b"VCZ1"
_DTYPES = {"<f8", "<f4", "<i8", "<i4", "<i2", "|i1", "|b1"}


def encode(arrays: Mapping[str, NDArray[Any]], compress: bool = False) -> bytes:
    little = {name: array.astype(array.dtype.newbyteorder("<"), copy=False) for name, array in arrays.items()}
    header = orjson.dumps([[name, array.dtype.str, array.shape] for name, array in little.items()])
    header += b" " * (-len(header) % 8)
    parts = [_PLAIN, struct.pack("<I", len(header)), header]
    for array in little.values():
        parts += [array.tobytes(), bytes(-array.nbytes % 8)]
    blob = b"".join(parts)
    return _COMPRESSED + zlib.compress(blob, 1) if compress else blob


def decode(blob: bytes, count: int | None = None) -> Arrays:
    """Read-only views of the blob. With `count`, of its first so many arrays, and the rest may be cut off."""
    if blob[:4] == _COMPRESSED:
        blob = zlib.decompress(blob[4:])
    if blob[:4] != _PLAIN:
        raise _unreadable()
    offset = 8 + struct.unpack_from("<I", blob, 4)[0]
    arrays = {}
    for name, dtype, shape in orjson.loads(blob[8:offset])[:count]:
        if dtype not in _DTYPES:
            raise _unreadable()
        array = arrays[name] = np.frombuffer(blob, dtype, math.prod(shape), offset).reshape(shape)
        offset += array.nbytes + -array.nbytes % 8
    return arrays


def _unreadable() -> VolcastError:
    return VolcastError("unreadable_block", "Stored data is damaged, or was written by a newer Volcast.")
