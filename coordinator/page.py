"""The one page that is both the live dashboard and the report."""

from importlib.util import find_spec

from ..optim.base import ProblemError


def require_extra(purpose: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise ProblemError(
            f"{purpose} needs {missing[0]}, which comes with the dashboard extra: "
            "pip install 'wolfepack[dashboard]'"
        )
