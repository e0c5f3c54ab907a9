"""The docstrings are the Python reference, so they must be complete, and their examples true."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path
from typing import get_args

import pytest

import wolfepack as wp
from wolfepack.problems.config.keywords import Keywords
from wolfepack.protocol.messages import StopReason

ROOT = Path(__file__).parents[2]
INHERITED = {"contains", "curvature", "hessian_block"}  # as in mkdocs.yml
# Built-in sets and costs have these for the package's own use.
INTERNAL = {"read_arguments", "read_shape", "of_shape", "constant_loss", "inverse_link"}
MAIN = {"solve", "fit", "allocate", "solve_file", "trajectory", "Agent", "Part", "Model", "Result"}
MAIN |= {"Polytope", "Box", "LeastSquares"}


def public_objects():
    for name in wp.__all__:
        yield name, (owner := getattr(wp, name))
        for key, member in inspect.getmembers(owner) if inspect.isclass(owner) else ():
            is_public = key in INHERITED or (key in vars(owner) and key not in INTERNAL)
            is_code = inspect.isroutine(member) or isinstance(member, property)
            if is_public and is_code and not key.startswith("_"):
                yield f"{name}.{key}", member


DOCS = {name: (each, inspect.cleandoc(each.__doc__ or "")) for name, each in public_objects()}


def explained(doc):
    """The names that head an entry of a section, or stand alone in backticks."""
    return {*re.findall(r"^    \**(\w+)(?: \(.*?\))?: ", doc, re.M), *re.findall(r"`(\w+)`", doc)}


def test_every_public_docstring_names_each_parameter():
    for name, (each, doc) in DOCS.items():
        assert doc, name
        if callable(each) and each is not wp.ProblemError:  # That one has no signature.
            assert not inspect.signature(each).parameters.keys() - {"self", *explained(doc)}, name


def test_every_setting_field_and_status_has_its_entry():
    assert not [key for key in Keywords.__annotations__ if f"\n    {key} (" not in DOCS["solve"][1]]
    assert not [each for each in get_args(StopReason) if f'`"{each}"`' not in DOCS["Result"][1]]
    for name, (each, doc) in DOCS.items():
        if dataclasses.is_dataclass(each):
            assert not [f for f in dataclasses.fields(each) if f"\n    {f.name}: " not in doc], name


def test_the_reference_has_every_name_and_the_pages_that_docstrings_name_exist():
    page = (ROOT / "docs/reference/python.md").read_text()
    assert sorted(re.findall(r"^## (\w+)\n\n::: wolfepack\.\1$", page, re.M)) == sorted(wp.__all__)
    paths = {path for _, doc in DOCS.values() for path in re.findall(r"`(docs/\S+)`", doc)}
    assert paths and not [path for path in paths if not (ROOT / path).exists()]


@pytest.mark.parametrize("name", [name for name in DOCS if name in MAIN or ">>>" in DOCS[name][1]])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(DOCS[name][1], {}, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(examples)
    assert outcome.attempted and not outcome.failed
