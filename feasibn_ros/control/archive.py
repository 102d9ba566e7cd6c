"""The container of policies and weights: one .npz of plain arrays and a JSON header. Loading it runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.files import read_bytes, write_atomically

MAX_BYTES = 2**26
MAX_UNPACKED_BYTES = 2**28
MAX_HEADER_BYTES = 2**24
_MAX_ARRAYS = 500


class Archive(NamedTuple):
    """One kind of file."""

    noun: str
    header: str  # the name of the header's array
    writer: str  # the command that makes one
    format: int

    def write(self, path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
        text = json.dumps({"format": self.format, **header}, default=np.generic.item).encode()
        contents: dict[str, Any] = {self.header: np.frombuffer(text, np.uint8), **arrays}
        np.savez_compressed(buffer := io.BytesIO(), **contents)
        write_atomically(path, buffer.getvalue())

    def read(self, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        header, arrays = self._unpack(path)
        if header["format"] != self.format:
            raise InputError(
                f"{path}: {self.noun} format {header['format']!r:.20} is newer than this release, "
                f"which reads format {self.format}; upgrade feasibn_ros"
            )
        return header, arrays

    def header_in(self, path: Path) -> dict[str, Any]:
        """Of a file of this kind, even one that this release cannot run; empty for any other."""
        try:
            return dict(self._unpack(path)[0])
        except (InputError, LookupError, RecursionError, TypeError, ValueError):
            return {}

    def _unpack(self, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        data = read_bytes(path, MAX_BYTES)
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                arrays = self._arrays(path, archive)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError, TokenError) as error:
            if not data.startswith(b"PK"):
                raise self._other_kind(path) from None
            raise InputError(f"{path}: the {self.noun} is truncated or damaged ({error})") from None
        return json.loads(arrays.pop(self.header).tobytes()), arrays

    @contextmanager
    def explaining_damage(self, path: Path) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"{path}: the {self.noun} is damaged ({type(error).__name__}: {error})") from None

    def _arrays(self, path: Path, archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        header_size = sizes.get(f"{self.header}.npy")
        if header_size is None:
            raise self._other_kind(path)
        if sum(sizes.values()) > MAX_UNPACKED_BYTES or header_size > MAX_HEADER_BYTES or len(sizes) > _MAX_ARRAYS:
            raise InputError(f"{path}: unpacks to more than the limits of a {self.noun} allow")
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.infolist()):
            raise zipfile.BadZipFile("unknown compression")
        return {name.removesuffix(".npy"): _read_array(archive.open(name).read(size)) for name, size in sizes.items()}

    def _other_kind(self, path: Path) -> InputError:
        return InputError(f"{path}: not a feasibn {self.noun}; `{self.writer}` writes one")


def beside(path: Path, mark: str) -> Path:
    """The name for a file that must not replace the one at `path`."""
    return path.with_name(f"{path.name.removesuffix('.npz')}.{mark}.npz")


def section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names begin with `prefix`, without it."""
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _read_array(data: bytes) -> np.ndarray:
    """Unlike np.load, this never allocates more than the bytes that are really there."""
    np.lib.format.read_magic(file := io.BytesIO(data))
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds an array of {dtype}, not of numbers")
    array = np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C")
    if dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError("it holds a number that is not finite")
    return array
