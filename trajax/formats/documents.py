"""JSON and XML from outside, gzipped or not, within the limits on size, nesting and entities."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from trajax.errors import InputError
from trajax.formats import limits
from trajax.formats.tables import encodings
from trajax.formats.unpacking import byte_blocks, first_bytes

_JSON_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FIRST_TAG = re.compile(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")
_COMMENT = re.compile(r"<!--.*?(-->|$)", re.DOTALL)
_DECLARED_CODE_PAGE = re.compile(rb"<\?xml[^>]*encoding=[\"'](?!utf)", re.IGNORECASE)


def read_json(path: Path) -> Any:
    """Parses a JSON file."""
    content = encodings.whole_text(path, limits.JSON_BYTES)
    check_json_nesting(path, content)
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            path, f"this is not valid JSON ({error})", "Mend it, or copy it again"
        ) from error


def check_json_nesting(path: Path, content: bytes) -> None:
    """Refuses JSON text that nests deeper than the limit, before any parser meets it."""
    # Brackets within strings are rare, so strings are only cut out if the quick count is too deep.
    if _depth(content) > limits.NESTING and _depth(_JSON_STRING.sub(b"", content)) > limits.NESTING:
        raise _too_deep(path)


def read_xml(path: Path, root: str | None = None) -> Element:
    """Parses an XML file, and returns its root element. Tags come without their namespaces.

    Args:
        root: The tag that the root must have, if any.
    """
    builder = TreeBuilder()
    _parse(path, _Guard(path, builder.start, builder.end, builder.data), limits.XML_BYTES)
    element = builder.close()
    if root and element.tag != root:
        raise InputError(
            path, f"its root is <{element.tag}>, not <{root}>", "Check that this is the right file"
        )
    return element


def scan_xml(path: Path, visit: Callable[[str, dict[str, str]], object]) -> None:
    """Calls `visit` with each element's tag and attributes, for documents too large to hold."""
    _parse(path, _Guard(path, visit, end=_ignore, data=_ignore), limits.TABLE_BYTES)


def root_tag(path: Path) -> str | None:
    """Finds the root's tag from the file's start alone; None if it does not look like XML."""
    return first_tag(encodings.first_text(path, 2**16))


def first_tag(start: str) -> str | None:
    """Does `root_tag` for a text's start."""
    match = _FIRST_TAG.search(_COMMENT.sub("", start))
    return match[1] if match and start.lstrip().startswith("<") else None


class _Guard:
    """A parser target that counts the nesting."""

    def __init__(
        self,
        path: Path,
        start: Callable[[str, dict[str, str]], object],
        end: Callable[[str], object],
        data: Callable[[str], object],
    ) -> None:
        self._path = path
        self._start = start
        self._end = end
        self.data = data  # The parser calls it with the text between tags.
        self._depth = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise _too_deep(self._path)
        self._start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._end(tag.rpartition("}")[2])


def _ignore(_: str) -> None:
    pass


def _parse(path: Path, target: _Guard, limit: int) -> None:
    # Editors change the encoding and leave the declaration, so it is believed only for a code page.
    if _DECLARED_CODE_PAGE.match(first_bytes(path)):
        blocks = byte_blocks(path, limit)
        parser = DefusedXMLParser(target=target)
    else:
        blocks = encodings.utf8_blocks(path, limit)
        parser = DefusedXMLParser(target=target, encoding="utf-8")
    try:
        for number, block in enumerate(blocks):
            parser.feed(block if number else block.lstrip())
        parser.close()
    except DefusedXmlException as error:
        raise InputError(
            path, "it declares XML entities, which are refused", "Remove its DOCTYPE"
        ) from error
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(
            path, f"this is not valid XML ({error})", "Mend it, or copy it again"
        ) from error


def _depth(content: bytes) -> int:
    brackets = np.frombuffer(content.translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    steps = np.where(opens, np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def _too_deep(path: Path) -> InputError:
    cause = f"it nests deeper than the limit of {limits.NESTING}"
    return InputError(path, cause, "Check that this is the right file")
