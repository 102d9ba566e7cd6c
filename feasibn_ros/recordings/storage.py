"""What the readers of a bag's files share."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK = 2**12  # bytes of compressed data that are unpacked at once


class Message(NamedTuple):
    topic: str
    kind: str  # such as nav_msgs/msg/Odometry
    recorded: int  # ns
    data: Any  # CDR bytes, or the message that they stand for


class CutShort(Exception):
    """The rest of the file is missing or damaged."""


def unpacked(file: BinaryIO, compression: str) -> Iterator[bytes]:
    """As much as the data gives, even if it ends too soon."""
    import lz4.frame
    import zstandard

    decoders: dict[str, Any] = {
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "zstd": zstandard.ZstdDecompressor().decompressobj,
    }
    if compression not in decoders:
        raise CutShort
    decoder = decoders[compression]()
    try:
        while block := file.read(_BLOCK):
            yield decoder.decompress(block)
    except (RuntimeError, zstandard.ZstdError):
        raise CutShort from None
