"""MCAP files, read from the front and without their index, so that one that was cut short gives all that is whole."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from feasibn_ros.recordings.storage import CutShort, Message, unpacked

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD = struct.Struct("<BQ")  # its kind and its length
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # the channel, the sequence, and when it was logged and published
_CHUNK_HEAD = 28  # bytes of times, size and checksum before the compression's name
_LONGEST_RECORD = 2**31


def read_mcap(path: Path) -> Iterator[Message]:
    """Raises CutShort, after the last whole message, if the file does not end as it should."""
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for kind, body in _records(file):
            if kind == _SCHEMA:
                schemas[_short(body, 0)] = _text(body, 2)
            elif kind == _CHANNEL:
                channels[_short(body, 0)] = _text(body, 4), schemas.get(_short(body, 2), "")
            elif kind == _MESSAGE and _short(body, 0) in channels:
                channel, _, logged, _ = _MESSAGE_HEAD.unpack_from(body)
                yield Message(*channels[channel], logged, body[_MESSAGE_HEAD.size :])
            elif kind in (_DATA_END, _FOOTER):
                return
    raise CutShort


def _records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Those within chunks too."""
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(head)
        if not kind or length > _LONGEST_RECORD:
            raise CutShort
        body = file.read(length)
        if kind == _CHUNK and len(body) > _CHUNK_HEAD + 4:
            compression = _text(body, _CHUNK_HEAD)
            contents = io.BytesIO(body[_CHUNK_HEAD + 4 + len(compression) + 8 :])
            yield from _records(io.BytesIO(b"".join(unpacked(contents, compression))) if compression else contents)
        if len(body) < length:
            raise CutShort
        yield kind, body


def _short(body: bytes, offset: int) -> int:
    return int.from_bytes(body[offset : offset + 2], "little")


def _text(body: bytes, offset: int) -> str:
    length = int.from_bytes(body[offset : offset + 4], "little")
    return body[offset + 4 : offset + 4 + length].decode(errors="replace")
