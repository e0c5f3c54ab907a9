"""The problem file. Loading one checks every key, and opens no other file."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

from ...common.errors import ProblemError
from ...common.options import OptionError, Options, canonical, plain
from ...ratings.cost import NO_PRIVATE_RATINGS
from ...ratings.site import RatingsSpec
from ...readers.source import Source
from ...sharing.limits_file import LimitsFile
from ...sharing.spec import PartSpec, ProgramSpec
from ...sites.cost_spec import CostSpec
from ...sites.set_spec import SetSpec, parse_kind
from ...sites.site import Site
from ...tables.spec import ESTIMATE_KEYS, RegressionSpec
from .costs import COSTS
from .keywords import overridden, parse_settings
from .sets import NO_SET, SETS, parse_searched_set, parse_set
from .settings import HOMES, SOLVE_KEYS, SWARM_KEYS, Settings
from .toml_text import line_of, read_toml_text, syntax_error

VERSION = 1

_SECTIONS = ("cost", "set", "resources", "swarm", "solve", "faults")


@dataclass(frozen=True)
class Problem:
    path: Path
    settings: Settings
    cost_spec: CostSpec
    set_spec: SetSpec | None = None
    limits_file: LimitsFile | None = None  # An allocation has this in place of a set.

    def terms(self) -> dict[str, str]:
        """What all parties must agree on. Where files lie, and how they are saved, may differ."""
        terms = {f"cost.{key}": value for key, value in self.cost_spec.terms.items()}
        for name, spec in self._sets():
            terms |= {f"{name}.{key}": v for key, v in {**spec.terms, "shape": spec.shape}.items()}
        return {key: canonical(value) for key, value in terms.items()} | self.settings.terms()

    def site(self, agent: int, data: Path | None = None) -> Site:
        """Read what `agent` needs. `data` is a file whose rows are all this agent's."""
        agents = self.settings.agents
        if not 0 <= agent < agents:
            raise ProblemError(f"there is no agent {agent}; the ids are 0 to {agents - 1}")
        try:
            if self.limits_file and isinstance(self.cost_spec, PartSpec):
                return self.cost_spec.allocating(agent, agents, data, self.limits_file)
            assert self.set_spec
            return self.cost_spec.site(agent, agents, data, self.set_spec.opened())
        except MemoryError:
            complaint = f"agent {agent}'s data do not fit in memory; share them among more agents"
            raise ProblemError(complaint) from None

    def files(self, agent: int) -> tuple[Path, ...]:
        """Every file that `agent` reads, besides the problem file."""
        files = self.cost_spec.code + self.cost_spec.data_of(agent)
        files += self.set_spec.files if self.set_spec else ()
        files += (self.limits_file.path,) if self.limits_file else ()
        return tuple(dict.fromkeys([*files, *map(Path, self.settings.rule_files)]))

    def precheck(self) -> None:
        """Refuse what can be seen without reading the data or running the user's code."""
        self.cost_spec.require_data(self.settings.agents)
        for agent in range(self.settings.agents):
            for path in self.files(agent):
                Source(path).require()
        for _, spec in self._sets():
            if spec.files and not spec.parts and spec.kind != "python":
                spec.opened()  # A polytope may be empty or unbounded.
        if self.limits_file:
            self.limits_file.read()

    def _sets(self) -> Iterable[tuple[str, SetSpec]]:
        return self.set_spec.with_parts() if self.set_spec else ()


def load_problem(path: Path, overrides: Mapping[str, object] = MappingProxyType({})) -> Problem:
    """`overrides` replace the file's `radius`, and keys of its `[swarm]` and `[solve]`."""
    source = Source(Path(path).absolute())
    text = read_toml_text(source)
    given = {key: value for key, value in overrides.items() if value is not None}
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise syntax_error(source, text, str(error)) from None
    try:
        return problem_of(source.path, document, given)
    except RecursionError:
        raise source.error("its lists or tables are nested too deeply") from None
    except OptionError as error:
        if error.key.removeprefix("set.") in given:
            raise ProblemError(str(error)) from None
        home = HOMES.get(error.key.partition(".")[0])
        line = line_of(text, f"{home}.{error.key}" if home else error.key)
        raise source.error(str(error), line or line_of(text, error.key)) from None


def problem_of(path: Path, document: dict[str, object], overrides: dict[str, object]) -> Problem:
    """`path` is where the document stands, for the files that it names."""
    top = Options(document)
    if (top.integer("version", 1) or VERSION) > VERSION:
        top.fail("version", f"is newer than {VERSION}, the last that this release reads; upgrade")
    _allow(top, ("version", *_SECTIONS))
    tables = (Options(document.get(name, {}), name) for name in _SECTIONS)
    cost, set_, resources, swarm, solve, faults = tables
    _allow(swarm, SWARM_KEYS)
    _allow(solve, (*SOLVE_KEYS, "folds"))

    cost_spec = parse_kind(COSTS, cost, path)
    overrides = dict(overrides)
    if "radius" in overrides:
        set_.values["radius"] = plain(overrides.pop("radius"))
    given = overrides.pop("folds", solve.values.pop("folds", None))
    folds = Options({"folds": given}).integer("folds", 2, 100)
    set_spec = limits_file = None
    if "resources" in top or isinstance(cost_spec, ProgramSpec):
        _require_allocation(top, cost, set_, cost_spec)
        limits_file = LimitsFile.parse(resources, path)
    elif set_.choice("kind", (*SETS, "none")) == "none":
        set_spec = _no_set(cost_spec, cost, set_)
    else:
        set_spec = _set_for(cost_spec, set_, folds or 5)
        for key in filter(cost.__contains__, ESTIMATE_KEYS):
            why = "a set shrinks the coefficients, which then have no standard errors"
            cost.fail(key, f'needs the set "none": {why}')

    keys = overridden(swarm.values | solve.values | {"faults": faults.values}, overrides)
    if "agents" not in keys:
        swarm.missing("agents", "the number of agents")
    settings = parse_settings(keys, Path() if "method" in overrides else path.parent)
    is_leaping = settings.leaps and settings.method in ("auto", "sliding", "projected")
    if set_spec and set_spec.is_free and (settings.is_plain or not is_leaping):
        complaint = 'has no use with the set "none", which is fitted by Newton\'s method; remove it'
        solve.fail("method" if settings.leaps else "leaps", complaint)
    if settings.private and isinstance(cost_spec, RatingsSpec):
        swarm.fail("private", NO_PRIVATE_RATINGS)
    if settings.private and isinstance(cost_spec, RegressionSpec):
        cost_spec.keep_private(settings.fewest_rows)
    return Problem(path, settings, cost_spec, set_spec, limits_file)


def _no_set(cost_spec: CostSpec, cost: Options, keys: Options) -> SetSpec:
    if not (isinstance(cost_spec, RegressionSpec) and cost_spec.regression.loss.effect):
        kinds = ", ".join(name for name, kind in COSTS.items() if "errors" in kind.keys)
        keys.fail("kind", f'can be "none" only for {kinds}; {cost_spec.kind} needs a set')
    for key in keys.values.keys() - {"kind"}:
        keys.fail(key, 'has no use with the set "none"; remove it')
    cost_spec.leave_free(cost)
    return NO_SET


def _set_for(cost_spec: CostSpec, keys: Options, folds: int) -> SetSpec:
    if (radius := keys.values.get("radius")) == "auto" or isinstance(radius, list):
        if not isinstance(cost_spec, RegressionSpec):
            keys.fail("radius", f"can be chosen only for the cost of a table, not {cost_spec.kind}")
        set_spec = parse_searched_set(keys, cost_spec.origin, folds)
    else:
        set_spec = parse_set(keys, cost_spec.origin, cost_spec.needs_sized_set)
    if cost_spec.ndim and set_spec.ndim not in (None, cost_spec.ndim):
        wanted = "vectors" if cost_spec.ndim == 1 else 'matrices, such as "nuclear",'
        keys.fail("kind", f"must be a set of {wanted} for {cost_spec.kind}")
    return set_spec


def _require_allocation(top: Options, cost: Options, set_: Options, cost_spec: CostSpec) -> None:
    if not isinstance(cost_spec, PartSpec):
        cost.expected("kind", '"program" or "python" in a problem with [resources]')
    if "resources" not in top:
        cost.fail("kind", '"program" needs the limits; add [resources] with data = "limits.csv"')
    complaint = "has no use with [resources], since each agent's part has its own set; remove it"
    if "set" in top:
        raise OptionError(f"[set] {complaint}", "set")
    if "radius" in set_:
        set_.fail("radius", complaint)


def _allow(keys: Options, allowed: tuple[str, ...]) -> None:
    for key in keys.values:
        if key in HOMES and key not in allowed:
            keys.fail(key, f"belongs under [{HOMES[key]}]; move it there")
    keys.allow(allowed)
