"""The optional dependencies."""

from importlib.util import find_spec

from .errors import ProblemError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise ProblemError(
            f"{purpose} needs {missing[0]}, which comes with the {extra} extra: "
            f"pip install 'wolfepack[{extra}]'"
        )
