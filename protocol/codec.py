"""The one encoder and the one validating decoder, both driven by the dataclasses' type hints.

A frame is the msgpack array `[version, kind, field, ...]`. A record inside it is the array of its
fields, `arrays.py` has the forms of a vector, and `lean.py` a shorter way for a `State`. `decode`
returns a message that fits the problem in every field, or raises `Malformed`; nothing else can come
of any bytes.
"""

import dataclasses
import functools
import itertools
import math
import operator
import types
import typing
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

import msgpack
import numpy as np

from ..common.arrays import LowRank, Sparse
from ..common.limits import MAX_AGENTS, MAX_DIMENSION, MAX_HESSIAN
from . import arrays, lean, notes
from .messages import State

VERSION = 3
MAX_COORDINATOR_FRAME = 1 << 30
MAX_ADDRESS, MAX_TOKEN = 300, 40
MAX_ENDPOINT = MAX_ADDRESS + MAX_TOKEN + 32  # bytes of a roster, for each agent
SMALL_FRAME, MAX_SUMS = 1 << 16, 16
_LEAN = bytes([lean.MARK, VERSION])

T = TypeVar("T")
Reader: TypeAlias = Callable[[Any], Any]


class Malformed(ValueError):
    """The peer's mistake: these bytes are no message that it may send."""


class OtherVersion(Malformed):
    def __init__(self, version: int) -> None:
        super().__init__(f"it is in version {version} of the format, and this is version {VERSION}")
        self.version = version


@dataclasses.dataclass(frozen=True)
class Schema:
    """A solver's part of the messages: the length of its vectors, and the types of its records."""

    size: int
    question: Any = bytes
    finding: Any = bytes
    answer: Any = bytes


UNSIZED = Schema(0)  # for the coordinator's messages, which come before the problem is known


@functools.cache
def _fields(kind: type) -> Callable[[Any], tuple[Any, ...]]:
    names = [field.name for field in dataclasses.fields(kind)]
    get = operator.attrgetter(*names)
    return get if len(names) > 1 else lambda record: (get(record),)


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, LowRank, Sparse)):
        return arrays.pack(value)
    if isinstance(value, np.generic):
        return value.item()
    kind: type = type(value)
    return _fields(kind)(value)


def encode(message: object) -> bytes:
    if type(message) is State and (short := lean.pack(message, VERSION)):
        return short
    kind: type = type(message)
    fields = (VERSION, kind.__name__, *_fields(kind)(message))
    frame: bytes = msgpack.Packer(default=_plain, unicode_errors="replace").pack(fields)
    return frame


def largest_frame(agents: int, size: int, private: bool = False) -> int:
    """The bytes of any message between agents, whose vectors have that size."""
    numbers = 3 * min(size, MAX_DIMENSION) + min(size, MAX_HESSIAN) ** 2 // 2
    return (32 if private else 8) * numbers + MAX_ENDPOINT * agents + 16_384


class Decoder:
    """Reads the `kinds` of message, for `agents` agents and a solver's `schema`."""

    def __init__(
        self,
        kinds: Iterable[type],
        agents: int = MAX_AGENTS,
        schema: Schema = UNSIZED,
        private: bool = False,
    ) -> None:
        self.agents, self.size = agents, (size := schema.size)
        self.bodies = vars(schema) | {"question": schema.question | None}
        self.max_bytes, self.max_records = largest_frame(agents, size, private), 2 * agents + 16
        if not size:
            self.max_bytes, self.max_records = MAX_COORDINATOR_FRAME, 2_000_000
        # Most types are in several messages.
        self._reader: Callable[..., Reader] = functools.cache(self._new_reader)
        self.readers = {kind.__name__: self._reader(kind) for kind in kinds}

    def decode(self, frame: bytes | memoryview) -> Any:
        if (length := len(frame)) > self.max_bytes:
            raise Malformed(f"{length} bytes are more than the limit of {self.max_bytes}")
        try:
            if frame[:2] == _LEAN and "State" in self.readers:
                return lean.read(frame, self.agents, self.size)
            version, kind, *fields = msgpack.unpackb(
                frame,
                list_hook=_counter(self.max_records) if length > SMALL_FRAME else None,
                max_array_len=self.max_records if self.size else -1,
                max_map_len=0,
                max_ext_len=0,
            )
            if type(version) is not int or version != VERSION:
                raise OtherVersion(version) if type(version) is int else Malformed("no version")
            if kind not in self.readers:
                _refuse("a known kind of message")
            return self.readers[kind](fields)
        except Malformed:
            raise
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise Malformed(f"it is not a Wolfepack record ({error})") from None

    def _new_reader(self, hint: Any, *marks: str) -> Reader:
        origin = typing.get_origin(hint)
        arguments = typing.get_args(hint)
        if marks and marks[0] in (*arrays.FORMS, "coordinates"):
            return functools.partial(arrays.read, marks[0], self.size)
        if marks == ("note",):
            return _note
        if hint is Any:
            return self._reader(self.bodies[marks[0]])
        if origin is Annotated:
            return self._reader(*arguments)
        if origin in (types.UnionType, typing.Union):
            present = self._reader(arguments[0])
            return lambda value: None if value is None else present(value)
        if origin is Literal:
            return lambda value: value if value in arguments else _refuse(f"one of {arguments}")
        if origin is tuple and arguments[-1] is ...:
            return self._sequence(self._reader(arguments[0]), marks)
        if origin is tuple:
            return _record(lambda *items: items, [self._reader(item) for item in arguments])
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            return _record(hint, [self._reader(field.type) for field in dataclasses.fields(hint)])
        if hint is int:
            end = self.agents if "agent" in marks else 1 << 62
            return lambda v: v if type(v) is int and 0 <= v < end else _refuse(f"0 .. {end - 1}")
        if hint is float:
            return _number
        if hint in (str, bytes, bool):
            return lambda value: value if type(value) is hint else _refuse(hint.__name__)
        return functools.partial(arrays.read, "numbers", self.size)

    def _sequence(self, item: Reader, marks: tuple[str, ...]) -> Reader:
        def read(value: Any) -> tuple[Any, ...]:
            arrays.require(type(value) is list, "an array")
            arrays.require(len(value) <= MAX_SUMS or "few" not in marks, "fewer sums")
            items = tuple(map(item, value))
            if "ascending" in marks:
                arrays.require(all(map(operator.lt, items, items[1:])), "ascending ids")
            arrays.require(bool(items) or "some" not in marks, "at least one id")
            is_whole = len(items) == self.agents or "each agent" not in marks
            arrays.require(is_whole, "an entry per agent")
            return items

        return read


def decode_as(kind: type[T], frame: bytes, agents: int = MAX_AGENTS, size: int = 0) -> T:
    """Read a record that is known to be of one kind."""
    kinds: tuple[type, ...] = (kind,)
    record: T = decoder_of(kinds, agents, Schema(size)).decode(frame)
    return record


@functools.lru_cache(maxsize=32)
def decoder_of(
    kinds: tuple[type, ...], agents: int, schema: Schema = UNSIZED, private: bool = False
) -> Decoder:
    """Making one takes longer than a small solve."""
    return Decoder(kinds, agents, schema, private)


def _counter(limit: int) -> Reader:
    """Stops the unpacker after that many arrays, which take a byte each but sixty in memory."""
    count = itertools.count(1)
    return lambda items: items if next(count) <= limit else _refuse("fewer records")


def _record(build: Callable[..., Any], readers: list[Reader]) -> Reader:
    def read(value: Any) -> Any:
        if type(value) is not list or len(value) != len(readers):
            _refuse(f"an array of {len(readers)} fields")
        return build(*map(operator.call, readers, value))

    return read


def _note(value: Any) -> Any:
    arrays.require(type(value) is bytes, "bytes")
    if value:
        notes.read(value)
    return value


def _number(value: Any) -> float:
    arrays.require(type(value) in (float, int) and math.isfinite(value), "a finite number")
    return float(value)


def _refuse(expected: str) -> typing.NoReturn:
    raise Malformed(f"expected {expected}")
