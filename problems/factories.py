"""Runs the user's own code: `factory = "file.py:function"`."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from ..common.options import Options
from ..common.text import listed, one_line, quoted, suggest
from ..readers.source import Source, digest, file_digest, locate


@dataclass(frozen=True)
class Factory:
    path: Path
    name: str

    @classmethod
    def parse(cls, keys: Options, folder: Path) -> "Factory":
        file, _, name = (keys.text("factory") or "").rpartition(":")
        if not file or not name.strip().isidentifier():
            keys.expected("factory", '"file.py:function"')
        return cls(locate(folder, file.strip()), name.strip())

    def __call__(self, data: tuple[Path, ...], **offered: object) -> Any:
        """Call the function with whichever of `data` and `offered` its signature names."""
        for path in data:
            Source(path).require()
            offered["data"] = path if len(data) == 1 else data
        with self._blamed():
            module = self._load()
        function = getattr(module, self.name, None)
        if not callable(function):
            names = [name for name, value in vars(module).items() if callable(value)]
            advice = suggest(self.name, names) if names else "define it"
            raise Source(self.path).error(f"there is no function {quoted(self.name)}; {advice}")
        positional, keywords = self._arguments(function, offered)
        with self._blamed():
            return function(*positional, **keywords)

    def digest(self, data: tuple[Path, ...]) -> str:
        """A hash of the code, whatever its line ends, and of the data that it is given."""
        code = self.path.read_bytes().splitlines()
        return digest(code, self.name, *(file_digest(path) for path in data))

    def _load(self) -> ModuleType:
        # A module of its own for each call: agents that share a process must not share globals.
        module = ModuleType(f"wolfepack_factory_{self.path.stem}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        if str(self.path.parent) not in sys.path:
            sys.path.append(str(self.path.parent))
        exec(compile(self.path.read_bytes(), self.path, "exec", dont_inherit=True), vars(module))
        return module

    def _arguments(
        self, function: Callable[..., Any], offered: Mapping[str, object]
    ) -> tuple[list[object], dict[str, object]]:
        positional: list[object] = []
        keywords: dict[str, object] = {}
        parameters = list(inspect.signature(function).parameters.values())
        for parameter in parameters:
            name = parameter.name
            is_starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if name in offered and parameter.kind is parameter.POSITIONAL_ONLY:
                positional.append(offered[name])
            elif name in offered:
                keywords[name] = offered[name]
            elif is_starred or parameter.default is not parameter.empty:
                continue
            elif name == "data":
                raise Source(self.path).error(
                    f"{self.name}() takes data, but none is given; set data beside factory"
                )
            elif "agent" in offered and parameter is parameters[0]:
                positional.append(offered["agent"])
            else:
                raise Source(self.path).error(
                    f"{self.name}() takes {quoted(name)}, but can be given only "
                    f"{listed(dict.fromkeys([*offered, 'data']))}; rename it or give it a default"
                )
        return positional, keywords

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Report whatever the user's code raises at its line in the user's file."""
        source = Source(self.path)
        source.require()
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
            if isinstance(error, SyntaxError) and not lines:
                raise source.error(f"SyntaxError: {error.msg}", error.lineno) from None
            complaint = one_line(f"{type(error).__name__}: {error}")
            raise source.error(complaint, lines[-1] if lines else None) from None
