"""YAML to fields. It is built from the parser's events, so that depth and aliases are bounded before they cost."""

from collections.abc import Iterator
from pathlib import Path

import yaml

from feasibn_ros.documents.fields import MAX_DEPTH, Field, normal_name
from feasibn_ros.errors import InputError, brief
from feasibn_ros.files import read_text

MAX_BYTES = 2**20
MAX_VALUES = 100_000  # with every alias expanded


def read_yaml(path: Path) -> Field:
    return parse_yaml(read_text(path, MAX_BYTES), str(path))


def parse_yaml(text: str, path: str) -> Field:
    """`path` says where the text is from."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: longer than the limit of {MAX_BYTES} characters")
    try:
        return _Builder(path, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = "\t" in text.split("\n")[min(line, text.count("\n") + 1) - 1]
        raise InputError(
            f"{path}:{line}: not valid YAML: {error.problem}{' (indent with spaces, not tabs)' if tabbed else ''}"
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    def __init__(self, path: str, events: Iterator[yaml.Event]) -> None:
        self.path = path
        self.events = events
        self.anchors: dict[str, tuple[Field, int]] = {}
        self.values = 0

    def document(self) -> Field:
        roots = [self.node(event, "", 0) for event in self.events if isinstance(event, yaml.NodeEvent)]
        roots = [root for root in roots if root.value is not None]
        if len(roots) != 1:
            raise InputError(f"{self.path}: {'holds several YAML documents' if roots else 'the file is empty'}")
        return roots[0]

    def node(self, event: yaml.Event, key: str, depth: int) -> Field:
        field = Field(None, f"{self.path}:{event.start_mark.line + 1 if event.start_mark else 1}", key)
        before, anchor = self.values, getattr(event, "anchor", None)
        if depth > MAX_DEPTH:
            raise field.error(f"nested deeper than the limit of {MAX_DEPTH}")
        if (getattr(event, "tag", None) or "").startswith("!"):
            raise field.error("a value that begins with '!' needs quotes around it")
        if isinstance(event, yaml.AliasEvent):
            if anchor not in self.anchors:
                raise field.error(f"the alias {brief(anchor)} has no anchor before it")
            field, size = self.anchors[anchor]
            self.values += size
        elif isinstance(event, yaml.ScalarEvent):
            field.value = None if not event.style and event.value in ("", "~") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            field.value = [self.node(item, key, depth + 1) for item in self.children()]
        else:
            field.value = self.entries(key, depth + 1)
        self.values += 1
        if self.values > MAX_VALUES:
            raise field.error(f"more than the limit of {MAX_VALUES} values, with aliases expanded")
        if anchor:
            self.anchors[anchor] = (field, self.values - before)
        return field

    def children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def entries(self, parent: str, depth: int) -> dict[str, Field]:
        entries: dict[str, Field] = {}
        merged: dict[str, Field] = {}
        for event in self.children():
            label = self.node(event, parent, depth)
            key = normal_name(label.text())
            field = self.node(next(self.events), f"{parent}.{key[:60]}".lstrip("."), depth)
            if key == "<<":
                for source in field.value if isinstance(field.value, list) else [field]:
                    merged = source.mapping() | merged
            elif key in entries:
                raise label.error(f"the key {brief(key)} is repeated; it first stands at {entries[key].place}")
            else:
                entries[key] = Field(field.value, label.place, field.key)
        return merged | entries
