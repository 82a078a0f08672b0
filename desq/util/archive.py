"""The container for everything that desq stores: a zip of JSON and .npy files, with no pickle."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from desq.util.errors import InputError

State = dict[str, Any]  # values are arrays, or whatever JSON holds

VERSION = 1
_HEADER = "desq.json"


def pack(kind: str, state: State) -> bytes:
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    fields = {key: value for key, value in state.items() if key not in arrays}
    header = {"version": VERSION, "kind": kind, "fields": fields, "arrays": list(arrays)}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_HEADER, "w") as member:
            member.write(json.dumps(header).encode())
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    return content.getvalue()


def is_archive(opening: bytes) -> bool:
    """Whether a file that opens with these bytes (64 are enough) was written by ``pack``."""
    return opening.startswith(b"PK") and opening[30:].startswith(_HEADER.encode())


def unpack(data: bytes, origin: str) -> tuple[str, State]:
    """The kind and state in ``data``. ``origin`` names it in errors."""
    if not is_archive(data):
        raise InputError(f"{origin} was not saved by desq: load a file that save() wrote.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            header = json.loads(archive.read(_HEADER))
            if header["version"] <= VERSION:
                arrays = {
                    key: np.load(io.BytesIO(archive.read(f"{key}.npy")), allow_pickle=False)
                    for key in header["arrays"]
                }
                return header["kind"], header["fields"] | arrays
    except _SIGNS_OF_DAMAGE as error:
        raise damaged(origin) from error
    raise InputError(
        f"{origin} is in format {header['version']}, newer than the {VERSION} that this desq "
        "reads: upgrade desq."
    )


def damaged(origin: str) -> InputError:
    return InputError(f"{origin} is cut off or damaged: restore it from a copy, or save it again.")


# The zipfile module has no one error for a corrupt file.
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)
