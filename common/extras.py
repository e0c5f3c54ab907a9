"""The optional dependencies."""

from importlib import import_module
from importlib.util import find_spec

from .errors import ProblemError
from .text import one_line


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    remedy = f"pip install 'wolfepack[{extra}]'"
    for module in modules:
        if find_spec(module) is None:
            raise ProblemError(
                f"{purpose} needs {module}, which comes with the {extra} extra: {remedy}"
            )
        try:
            import_module(module)
        except ImportError as error:
            raise ProblemError(
                f"{purpose} needs {module}, which is installed but does not load "
                f"({one_line(str(error))}); try {remedy} --upgrade {module}"
            ) from None
