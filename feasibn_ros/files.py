"""Reading files as people save them, and writing files so that nothing is lost."""

import codecs
import os
from contextlib import suppress
from pathlib import Path

from feasibn_ros.errors import InputError, unknown

BUNDLED = Path(__file__).parent / "bundled"

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def locate(name: str | os.PathLike[str], kind: str, suffix: str) -> Path:
    """The file at `name`, or else the bundled one of that name."""
    path = Path(os.path.expanduser(name))
    bundled = {file.stem: file for file in sorted(BUNDLED.glob(f"*{suffix}"))}
    if str(name) in bundled and not os.path.isfile(path):
        return bundled[str(name)]
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such {kind} file")
    raise InputError(f"no such file, and {unknown(f'bundled {kind}', str(name), bundled)}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path, limit: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the western Windows code page, with plain line ends."""
    data = read_bytes(path, limit)
    encodings = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:4]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    raise InputError(f"{path}: not text in an encoding that is known here; save it as UTF-8")


def check_writable(path: Path, suffixes: tuple[str, ...] = ()) -> None:
    """Fail now, not after minutes of work. `suffixes` keep a slip from overwriting another kind of file."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"{path}: the folder {path.parent} does not exist or cannot be written")


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` whole, or leave it as it was."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """So that a new name in it outlives a power cut. Not every file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
