"""A message names only flags that whoever sees it can give."""

import ast
import inspect
import re

from imports import LAYERS, ROOT
from typer.main import get_command

import wolfepack as wp
from wolfepack.cli.main import app

FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts}
    for name, command in get_command(app).commands.items()
}
# In Python a flag stands for the keyword of the same name.
for entry in (wp.Agent, wp.Coordinator, wp.solve, wp.solve_file, wp.fit):
    keywords = inspect.signature(entry).parameters
    FLAGS[entry.__name__] = {"--" + keyword.replace("_", "-") for keyword in keywords}

AGENTS, SERVERS = "agent Agent", "coordinator Coordinator"
RESUMERS = f"{AGENTS} {SERVERS} run solve_file fit"
# Who can show the messages that have flags. The first entry that begins a file's path counts.
SHOWN_BY = {
    "agents/io/state_file.py": f"{AGENTS} run solve_file fit",
    "agents/plan.py": RESUMERS,
    "agents/": AGENTS,
    **{f"cli/commands/{name}.py": name for name in FLAGS},
    "cli/options.py": "run coordinator",
    "cli/output.py": "run agent coordinator",
    "coordinator/registry.py": AGENTS,
    "coordinator/": f"{SERVERS} run",
    "launchers/simulator.py": "run solve solve_file fit",
    "sites/cost_spec.py": "agent check",
    "tables/": RESUMERS,
    "problems/": RESUMERS,
    "protocol/transport/relay/server.py": "relay",
    "protocol/transport/relay/": AGENTS,
    "protocol/transport/": f"{AGENTS} {SERVERS}",
    "results/folder.py": RESUMERS,
}
NOT_ADVICE = "cli/main.py", "common/extras.py", "launchers/compose.py"  # --version, pip's, YAML
FLAG, COMMAND = re.compile(r"(?<![\w-])--[a-z][a-z-]*"), re.compile(r"`wolfepack (\w+)([^`]*)`")


def texts(source):
    """Every string but docstrings, with an f-string's fixed parts joined."""
    nodes = list(ast.walk(ast.parse(source)))
    inner = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            inner.update(node.values)
            yield " ".join(part.value for part in node.values if isinstance(part, ast.Constant))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in inner:
            yield node.value


def wrong_advice(path, source):
    readers = next((who for start, who in SHOWN_BY.items() if path.startswith(start)), "anyone")
    for text in texts(source):
        own = [(reader, COMMAND.sub("", text)) for reader in readers.split()]
        for who, words in own + COMMAND.findall(text):
            for flag in set(FLAG.findall(words)) - FLAGS.get(who, set()):
                yield f"{path}: {who} lacks {flag}"


def test_no_message_advises_a_flag_that_its_command_lacks():
    for file in (file for layer in LAYERS for file in (ROOT / layer).rglob("*.py")):
        path, source = file.relative_to(ROOT).as_posix(), file.read_text("utf-8")
        if path not in NOT_ADVICE and FLAG.search(source):
            assert not list(wrong_advice(path, source))


def test_wrong_advice_is_found():
    source = 'fail(f"give {it} --id or --seed, or try `wolfepack check {it} --out`")'
    found = set(wrong_advice("agents/new.py", source))
    assert found == {"agents/new.py: agent lacks --seed", "agents/new.py: check lacks --out"}
