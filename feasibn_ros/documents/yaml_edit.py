"""Edits of a YAML text that leave the rest of it as it was typed, comments and all."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from feasibn_ros.documents.fields import normal_name
from feasibn_ros.documents.yaml_file import parse_yaml
from feasibn_ros.errors import InputError

Keys = Sequence[str]  # from the top of the document down
_INDENT = 2


class _Splice(NamedTuple):
    start: int
    end: int
    text: str


def plain(text: str) -> Any:
    """As nested dicts and lists of text."""
    return parse_yaml(text, "the site").plain()


def with_value(text: str, keys: Keys, value: object) -> str:
    """The mappings on the way to it are made if they are missing."""
    expected = plain(text)
    _parent(expected, keys)[keys[-1]] = plain(f"value: {_flow(value)}")["value"]
    found = _entries(text, keys)
    if len(found) == len(keys):
        return _spliced(text, list(_assigned(text, *found[-1][1:], value)), expected, keys)
    return _spliced(text, [_inserted(text, found, keys[len(found) :], value)], expected, keys)


def without(text: str, keys: Keys) -> str:
    expected, found = plain(text), _entries(text, keys)
    if keys[-1] not in (entries := _parent(expected, keys)):
        return text
    if len(entries) == 1 and len(keys) > 1:
        return without(text, keys[:-1])
    del entries[keys[-1]]
    return _spliced(text, [_removed(text, *found[-1])] if len(found) == len(keys) else [], expected, keys)


def with_key(text: str, keys: Keys, name: str) -> str:
    """The last of `keys` is renamed."""
    expected, found = plain(text), _entries(text, keys)
    _parent(expected, keys)[name] = _parent(expected, keys).pop(keys[-1])
    renamed = [_Splice(it.start_mark.index, it.end_mark.index, _flow(name)) for _, it, _ in found[len(keys) - 1 :]]
    return _spliced(text, renamed, expected, keys)


def _spliced(text: str, splices: list[_Splice], expected: object, keys: Keys) -> str:
    """An edit counts only if the whole document then reads as it should."""
    for start, end, new in sorted(splices, reverse=True):
        text = text[:start] + new + text[end:]
    try:
        if plain(text) == expected:
            return text
    except InputError:
        pass
    raise InputError(
        f"{'.'.join(keys)} shares its text with another key, by an anchor or an alias; edit it in the file"
    )


def _parent(document: dict[str, Any], keys: Keys) -> dict[str, Any]:
    for key in keys[:-1]:
        document[key] = document.get(key) or {}
        document = document[key]
    return document


def _root(text: str) -> Any:
    return yaml.compose(text, yaml.BaseLoader)


def _entries(text: str, keys: Keys) -> list[tuple[MappingNode, Node, Node]]:
    """The mapping, the key and the value of each of `keys`, as far as they are there."""
    node, found = _root(text), list[tuple[MappingNode, Node, Node]]()
    for key in keys:
        pairs = node.value if isinstance(node, MappingNode) else []
        if not (entry := next((it for it in pairs if normal_name(it[0].value) == key), None)):
            break
        found.append((node, *entry))
        node = entry[1]
    return found


def _assigned(text: str, key: Node | None, node: Node, value: object) -> Iterator[_Splice]:
    if isinstance(node, SequenceNode) and isinstance(value, list) and len(node.value) == len(value):
        for item, new in zip(node.value, value, strict=True):
            yield from _assigned(text, None, item, new)
    elif key and (not node.value or node.start_mark.line > key.end_mark.line):
        yield _Splice(key.end_mark.index, _end(text, node), f": {_flow(value)}")
    else:
        yield _Splice(node.start_mark.index, _end(text, node), _flow(value))


def _inserted(text: str, found: list[tuple[MappingNode, Node, Node]], missing: Keys, value: object) -> _Splice:
    node: Any = found[-1][2] if found else _root(text)
    is_filled = isinstance(node, MappingNode) and node.value
    if is_filled and not node.flow_style:
        return _new_lines(text, node, node.value[0][0].start_mark.column, missing, value)
    if not node.value and isinstance(node, ScalarNode) and not found[-1][0].flow_style:
        return _new_lines(text, node, found[-1][1].start_mark.column + _INDENT, missing, value)
    for key in reversed(missing):
        value = {key: value}
    if not is_filled:
        return next(_assigned(text, found[-1][1], node, value))
    end = _end(text, node.value[-1][1])
    return _Splice(end, end, f", {_flow(value)[1:-1]}")


def _new_lines(text: str, after: Node, column: int, keys: Keys, value: object) -> _Splice:
    end = _line_end(text, _end(text, after))
    lines = "".join(f"\n{' ' * (column + _INDENT * depth)}{_flow(key)}:" for depth, key in enumerate(keys))
    return _Splice(end, end, f"{lines} {_flow(value)}")


def _removed(text: str, mapping: MappingNode, key: Node, value: Node) -> _Splice:
    start, end = key.start_mark.index, _end(text, value)
    if not mapping.flow_style:
        return _Splice(start - key.start_mark.column, _line_end(text, end) + 1, "")
    index = [it for it, _ in mapping.value].index(key)
    if index + 1 < len(mapping.value):
        return _Splice(start, mapping.value[index + 1][0].start_mark.index, "")
    return _Splice(_end(text, mapping.value[index - 1][1]), end, "")


def _end(text: str, node: Node) -> int:
    """A block's own mark lies past the comments that follow it."""
    if isinstance(node, ScalarNode) or node.flow_style:  # type: ignore[attr-defined]
        return len(text[: node.end_mark.index].rstrip())
    return _end(text, node.value[-1][1] if isinstance(node, MappingNode) else node.value[-1])


def _line_end(text: str, index: int) -> int:
    return (text + "\n").index("\n", index)


def _flow(value: object) -> str:
    listed = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**9)
    return listed.strip()[1:-1]
