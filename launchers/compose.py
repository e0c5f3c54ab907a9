"""`wolfepack compose`: a Compose file in which each party sees only its own files and key."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ..common.errors import ProblemError
from ..common.log import log
from ..problems.config.file import Problem
from ..protocol.roster import agent_party
from ..protocol.transport.keys import COORDINATOR

IMAGE_USER = "1000:1000"

_HEAD = """\
# Written by `wolfepack compose`. Start it with `docker compose up`.
# The answer lands in ./out, and the dashboard is at http://127.0.0.1:8000.{plans}

x-container: &container
  image: ${{WOLFEPACK_IMAGE:-{image}}}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-party: &party
  <<: *container
  user: ${{WOLFEPACK_USER:-{user}}}
  restart: on-failure:3
  depends_on:
    setup: {{condition: service_completed_successfully}}
  environment:
{environment}

x-agent: &agent
  <<: *party
  networks: [swarm]
  healthcheck:
    test:
      - CMD
      - python
      - -Sc
      - import socket; assert socket.create_connection(("127.0.0.1", 7701)).recv(1)
    interval: 5s
    start_period: 1m

services:
  # Makes the keys, once, and hands each folder to its user: the one step that takes root.
  setup:
    <<: *container{build}
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    environment:
      PARTY: ${{WOLFEPACK_USER:-{user}}}
    entrypoint:
      - sh
      - -ec
      - |
        if ! cmp -s /keys/coordinator/public.json /keys/{last}/public.json; then
          rm -f /keys/*/secret.json
          wolfepack keys /keys --agents {agents} >/dev/null
        fi
        chown -R "$$PARTY" /keys/*
        chown "$$(stat -c %u /problem.toml):$${{PARTY#*:}}" /out
        chmod g+rwx /out
    volumes:
      - ./out:/out
      - {{type: bind, source: {source}, target: /problem.toml, read_only: true}}
{key_volumes}

  coordinator:
    <<: *party
    hostname: coordinator
    command: [coordinator, {problem}, --listen, "0.0.0.0:7700", --out, /out,
              --http, "0.0.0.0:8000", --http-hosts, "coordinator,${{WOLFEPACK_HTTP_HOSTS:-}}",
              --stay]
    networks: [swarm, dashboard]
    ports: ["127.0.0.1:${{WOLFEPACK_PORT:-8000}}:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -Sc
        - >-
          import http.client; web = http.client.HTTPConnection("127.0.0.1", 8000);
          web.request("GET", "/healthz"); assert web.getresponse().status == 200
      interval: 5s
      start_period: 1m
    volumes:
      - coordinator:/party:ro
      - ./out:/out
{binds}
"""

_PLANS = """
# Each agent keeps its plan in its own volume. To read agent 0's:
#   docker compose run --rm --no-deps --entrypoint cat agent-0 /party/out/plan-0.csv"""

_BUILD = """
    build:
      context: {context}
      args:
        BASE: ${{WOLFEPACK_BASE:-python:3.13-slim}}"""

_AGENT = """
  {name}:
    <<: *agent
    hostname: {name}
    command: [agent, {problem}, --advertise, "{name}:7701", --out, /party/out]
    volumes:
      - {name}:/party
{binds}
"""

_TAIL = """
networks:
  swarm: {{internal: true}}
  dashboard: {{}}

volumes:
{volumes}
"""


def compose_file(problem: Problem, overrides: Mapping[str, object]) -> str:
    """The file, to be saved in the working directory. Every party is given the `overrides`."""
    problem.precheck()
    names = [agent_party(agent) for agent in range(problem.settings.agents)]
    files = [_files(problem, agent) for agent in range(len(names))]
    environment = {
        "WOLFEPACK_COORDINATOR": "coordinator:7700",
        "WOLFEPACK_KEYS": "/party",
        **{f"WOLFEPACK_{key.upper()}": v for key, v in overrides.items() if v is not None},
        "OMP_NUM_THREADS": 1,  # The agents share this machine's cores.
    }
    folder = Path("/problem")
    if _reaches_outside(problem.path, (path for own in files for path in own)):
        folder, environment["HOME"] = problem.path.parent, Path.home()

    def inside(path: Path) -> str:
        return _quoted(os.path.normpath(folder / os.path.relpath(path, problem.path.parent)))

    def binds(paths: Iterable[Path]) -> str:
        sources = {inside(path): _source(path) for path in (problem.path, *paths)}
        return "\n".join(
            f"      - {{type: bind, source: {source}, target: {target}, read_only: true}}"
            for target, source in sources.items()
        )

    image = f"wolfepack:{distribution('wolfepack').version}"
    if not (checkout := _checkout()):
        log.info("first build the image, in a clone of Wolfepack: docker build -t %s .", image)
    head = _HEAD.format(
        plans=_PLANS if problem.limits_file else "",
        image=image,
        user=f"{os.getuid()}:{os.getgid()}" if os.getuid() else IMAGE_USER,
        environment="\n".join(f"    {key}: {_quoted(v)}" for key, v in environment.items()),
        build=_BUILD.format(context=_source(checkout)) if checkout else "",
        agents=len(names),
        last=names[-1],
        source=_source(problem.path),
        key_volumes="\n".join(f"      - {name}:/keys/{name}" for name in (COORDINATOR, *names)),
        problem=inside(problem.path),
        binds=binds(()),
    )
    agents = (
        _AGENT.format(name=name, problem=inside(problem.path), binds=binds(own))
        for name, own in zip(names, files, strict=True)
    )
    volumes = "\n".join(f"  {name}: {{}}" for name in (COORDINATOR, *names))
    return head + "".join(agents) + _TAIL.format(volumes=volumes)


def _files(problem: Problem, agent: int) -> list[Path]:
    """What the agent reads, and the modules beside its code, which that may import."""
    files = problem.files(agent)
    folders = dict.fromkeys(path.parent for path in files if path.suffix == ".py")
    modules = (path for folder in folders for path in sorted(folder.glob("*.py")))
    return [*files, *filter(Path.is_file, modules)]


def _reaches_outside(problem: Path, files: Iterable[Path]) -> bool:
    """Whether the problem names files that would not move with its folder."""
    has_absolute_name = re.search(rb"""["'][/~]""", problem.read_bytes())
    climbs = (os.path.relpath(path, problem.parent).startswith("../") for path in files)
    return bool(has_absolute_name) or any(climbs)


def _checkout() -> Path | None:
    """The clone that this release was installed from, if it is still there."""
    origin = json.loads(distribution("wolfepack").read_text("direct_url.json") or "{}")
    folders = [Path(__file__).resolve().parents[1]]
    if "dir_info" in origin:
        folders.append(Path(unquote(urlsplit(origin["url"]).path)))
    return next((folder for folder in folders if (folder / "Dockerfile").is_file()), None)


def _source(path: Path) -> str:
    """A path on the host: from the working directory if it lies there, so that both can move."""
    path, here = path.resolve(), Path.cwd()
    if not path.is_relative_to(here):
        return _quoted(path)
    return _quoted("." if path == here else f"./{path.relative_to(here)}")


def _quoted(value: object) -> str:
    """Text that neither YAML nor Compose's `$` reads anything into."""
    if not (text := str(value)).isprintable():
        raise ProblemError(f"{text!a} has a character that a Compose file cannot hold; rename it")
    return json.dumps(text.replace("$", "$$"), ensure_ascii=False)
