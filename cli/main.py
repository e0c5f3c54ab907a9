"""The `wolfepack` command: its options, and nothing of what they do."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..agents.config import Brief
from ..coordinator.server import Venue
from ..optim.base import MAX_AGENTS, ProblemError, printable
from ..problems.config.file import Problem, load_problem
from ..protocol.transport import addresses
from ..protocol.transport.keys import COORDINATOR, agent_party, load_keys, write_keys
from . import commands
from .commands import Delivery
from .display import log_to_stderr

DEFAULT_ADDRESS = "127.0.0.1:7700"
OVERRIDES = ("agents", "graph", "method", "tol", "max_time")
# Innermost first: `mpiexec` inside a Slurm job sets Slurm's variable too.
RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "SLURM_PROCID",
    "JOB_COMPLETION_INDEX",
)

app = typer.Typer(
    help="Decentralized constrained optimization with a certified answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    variable = "WOLFEPACK_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=text, metavar=metavar, envvar=variable, **more)


def _override(name: str, text: str, metavar: str) -> Any:
    return _option(name, text, metavar, rich_help_panel="Overrides of the problem file")


ProblemFile = Annotated[Path, typer.Argument(help="The problem file.", metavar="PROBLEM")]
Agents = Annotated[int | None, _override("agents", "How many agents.", "N")]
Graph = Annotated[str | None, _override("graph", "Who hears whom.", "NAME")]
Method = Annotated[str | None, _override("method", "How agents step.", "NAME")]
Tol = Annotated[float | None, _override("tol", "The relative gap to stop at.", "GAP")]
MaxTime = Annotated[float | None, _override("max-time", "When to stop anyway.", "SECONDS")]
Json = Annotated[bool, _option("json", "Print JSON, and nothing else, on standard output.")]
Out = Annotated[Path | None, _option("out", "Keep the result and the state to resume from.", "DIR")]
Http = Annotated[str | None, _option("http", "Serve the dashboard and metrics.", "HOST:PORT")]
HttpPublic = Annotated[bool, _option("http-public", "Allow --http beyond loopback.")]
Stay = Annotated[bool, _option("stay", "Go on serving after the run has ended.")]
KeyFolder = Annotated[Path | None, _option("keys", "Keys from `wolfepack keys`.", "DIR")]
Insecure = Annotated[bool, _option("insecure", "Listen beyond loopback without keys.")]
CoordinatorAt = Annotated[str, _option("coordinator", "The coordinator's address.", "HOST:PORT")]


def _load(path: Path, *overrides: object) -> Problem:
    return load_problem(path, dict(zip(OVERRIDES, overrides, strict=False)))


def _address(text: str) -> str:
    return addresses.join(*addresses.split(text))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"wolfepack {version('wolfepack')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    log_to_stderr()


@app.command()
def run(
    problem: ProblemFile,
    launcher: Annotated[
        str, _option("launcher", "processes, simulator or ray.", "NAME")
    ] = "processes",
    seed: Annotated[int | None, _option("seed", "Seeds the injected faults.", "S")] = None,
    as_json: Json = False,
    out: Out = None,
    http: Http = None,
    http_public: HttpPublic = False,
    stay: Stay = False,
    agents: Agents = None,
    graph: Graph = None,
    method: Method = None,
    tol: Tol = None,
    max_time: MaxTime = None,
) -> None:
    """Solve a problem with a whole swarm."""
    venue = Venue("", http=http, http_public=http_public, stay=stay and bool(http))
    loaded, delivery = _load(problem, agents, graph, method, tol, max_time), Delivery(as_json, out)
    commands.run(loaded, launcher, seed, venue, delivery)
    raise typer.Exit(delivery.exit_status or 0)


@app.command()
def coordinator(
    problem: ProblemFile,
    listen: Annotated[str, _option("listen", "Where to listen.", "HOST:PORT")] = DEFAULT_ADDRESS,
    keys: KeyFolder = None,
    insecure: Insecure = False,
    as_json: Json = False,
    out: Out = None,
    http: Http = None,
    http_public: HttpPublic = False,
    stay: Stay = False,
    agents: Agents = None,
    graph: Graph = None,
    method: Method = None,
    tol: Tol = None,
    max_time: MaxTime = None,
) -> None:
    """Introduce the agents to each other, and collect their metrics."""
    loaded, delivery = _load(problem, agents, graph, method, tol, max_time), Delivery(as_json, out)
    own_keys = load_keys(keys, COORDINATOR, loaded.settings.agents) if keys else None
    venue = Venue(_address(listen), own_keys, insecure, http, http_public, stay)
    commands.coordinate(loaded, venue, delivery)
    raise typer.Exit(130 if delivery.exit_status is None else delivery.exit_status)


@app.command()
def agent(
    problem: ProblemFile,
    coordinator: CoordinatorAt = DEFAULT_ADDRESS,
    agent_id: Annotated[
        int | None,
        _option("id", "Default: the scheduler's rank, the key's, or any free.", "I", min=0),
    ] = None,
    data: Annotated[Path | None, _option("data", "This agent's own data.", "FILE")] = None,
    listen: Annotated[
        str | None, _option("listen", "Default: a free port, facing the coordinator.", "HOST:PORT")
    ] = None,
    advertise: Annotated[
        str | None, _option("advertise", "Where the others reach this agent.", "HOST:PORT")
    ] = None,
    keys: KeyFolder = None,
    insecure: Insecure = False,
    as_json: Json = False,
    out: Out = None,
    agents: Agents = None,
    graph: Graph = None,
    method: Method = None,
    tol: Tol = None,
    max_time: MaxTime = None,
) -> None:
    """Take part in a swarm as one agent."""
    loaded, delivery = _load(problem, agents, graph, method, tol, max_time), Delivery(as_json, out)
    count = loaded.settings.agents
    agent_id = _rank() if agent_id is None else agent_id
    if agent_id is not None and agent_id >= count:
        raise ProblemError(f"there is no agent {agent_id}; the ids are 0 to {count - 1}")
    own_keys = None
    if keys:
        own_keys = load_keys(keys, None if agent_id is None else agent_party(agent_id), count)
        if agent_id is None and not (keys / "secret.json").exists():
            raise ProblemError(f"say whose key in {keys} is this agent's, with --id")
        if (agent_id := own_keys.agent) is None:
            raise ProblemError(f"{keys} holds the coordinator's key, not an agent's")
    brief = Brief(
        loaded.settings,
        loaded.terms(),
        partial(loaded.site, data=data),
        _address(coordinator),
        agent_id,
        listen and _address(listen),
        advertise and _address(advertise),
        own_keys,
        insecure,
        out,
    )
    commands.take_part(brief, delivery)
    raise typer.Exit(delivery.exit_status or 0)


def _rank() -> int | None:
    """The id that a cluster's scheduler has given this process."""
    for variable in RANK_VARIABLES:
        if value := os.environ.get(variable):
            if not (value.isascii() and value.isdigit()):
                raise ProblemError(f"{variable} is {value!r}, which is not an id; give --id")
            return int(value)
    return None


@app.command()
def status(
    coordinator: CoordinatorAt = DEFAULT_ADDRESS, keys: KeyFolder = None, as_json: Json = False
) -> None:
    """Show every agent and link of a swarm."""
    commands.show_status(_address(coordinator), load_keys(keys, None) if keys else None, as_json)


@app.command()
def keys(
    folder: Annotated[Path, typer.Argument(help="Where to put them.", metavar="DIR")],
    agents: Annotated[int, _option("agents", "How many agents.", "N", min=1, max=MAX_AGENTS)],
) -> None:
    """Make key pairs, in one folder for each party."""
    write_keys(folder, agents)
    print(printable(f"Hand each party its own folder in {folder}, and no other."))


@app.command()
def compose(
    problem: ProblemFile,
    agents: Agents = None,
    graph: Graph = None,
    method: Method = None,
    tol: Tol = None,
    max_time: MaxTime = None,
) -> None:
    """Print a Compose file with a container for each agent, to save in this folder."""
    from ..launchers.compose import compose_file

    overrides = dict(zip(OVERRIDES, (agents, graph, method, tol, max_time), strict=True))
    sys.stdout.buffer.write(compose_file(load_problem(problem, overrides), overrides).encode())


@app.command()
def check(problem: ProblemFile, agents: Agents = None, graph: Graph = None) -> None:
    """Read everything, check the gradients, and describe the data and the graph."""
    from .check import check

    check(_load(problem, agents, graph))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(help="A run's --out folder.", metavar="DIR")],
) -> None:
    """Make one self-contained page, DIR/report.html, from a run's output."""
    from .report import write_report

    print(printable(str(write_report(folder))))


@app.command()
def reproduce(
    out: Annotated[Path, _option("out", "Where to write.", "DIR")],
    quick: Annotated[bool, _option("quick", "Smaller experiments, in under a minute.")] = False,
) -> None:
    """Reproduce the paper's figures and table."""
    from .reproduce import reproduce

    reproduce(out, quick)


def main() -> None:
    try:
        app(prog_name="wolfepack")
    except (ProblemError, OSError) as error:
        text = str(error)
        if isinstance(error, OSError) and error.filename:
            text = f"{error.filename}: {error.strerror}"
        print(f"error: {printable(text)}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
