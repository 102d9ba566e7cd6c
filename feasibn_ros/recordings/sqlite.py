"""SQLite bags, which may have been cut short or left with a write-ahead log."""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from feasibn_ros.recordings.storage import CutShort, Message

MAGIC = b"SQLite format 3\0"
_PAGE_SIZE, _PAGES = slice(16, 18), slice(28, 32)  # of the header


def read_sqlite(path: Path, is_wanted: Callable[[str, str], bool], scratch: Path) -> Iterator[Message]:
    """`is_wanted` takes a topic and its type. What needs mending is mended in a copy, in the folder `scratch`."""
    with path.open("rb") as file:
        header = file.read(_PAGES.stop)
    missing = int.from_bytes(header[_PAGE_SIZE], "big") * int.from_bytes(header[_PAGES], "big") - path.stat().st_size
    address = f"{path.resolve().as_uri()}?immutable=1"
    log = path.with_name(f"{path.name}-wal")
    if missing > 0 or log.exists():
        copy = Path(shutil.copyfile(path, scratch / f"mended {path.name}"))
        os.truncate(copy, path.stat().st_size + max(missing, 0))
        if log.exists():
            shutil.copyfile(log, f"{copy}-wal")
        address = copy.as_uri()
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            topics = {
                row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics") if is_wanted(*row[1:])
            }
            query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({','.join('?' * len(topics))})"
            for topic, recorded, data in database.execute(query, list(topics)):
                name, kind = topics[topic]
                yield Message(name, kind, recorded, data)
    except sqlite3.Error:
        raise CutShort from None
    if missing > 0 and not log.exists():
        raise CutShort
