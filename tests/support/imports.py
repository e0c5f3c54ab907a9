"""The import graph of the source, with imports inside functions and for type checkers too."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]
# Each may import only from those after it.
LAYERS = [
    "api",
    "cli",
    "paper",
    "launchers",
    "coordinator",
    "agents",
    "results",
    "problems",
    "tables",
    "ratings",
    "sharing",
    "sites",
    "readers",
    "solvers",
    "protocol",
    "optim",
    "common",
]


def import_graph(root=ROOT):
    """What each file imports: a file as its path below `root`, a library as its first name."""
    files = (path.relative_to(root) for layer in LAYERS for path in (root / layer).rglob("*.py"))
    return {file: set(_imports(root, file)) for file in files}


def _imports(root, file):
    for node in ast.walk(ast.parse((root / file).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom):
            # `api/` is installed as the package that holds the other layers.
            package = Path() if file.parts[0] == "api" else file.parents[node.level - 1]
            module = package.joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = module / f"{alias.name}.py", module / "__init__.py", Path(f"{module}.py")
                yield next(
                    p for place in places for p in (place, "api" / place) if (root / p).exists()
                )


def reached_from(graph, files):
    """All that importing these files imports, however indirectly, but for `wolfepack` itself."""
    found, waiting = set(), list(files)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += graph.get(name, ())
            if name in graph:
                waiting += [folder / "__init__.py" for folder in name.parents[:-1]]
    return found


def between_siblings(graph):
    """Each import as one between the two files or folders that stand side by side above it."""
    edges = {}
    for file, imported in graph.items():
        for other in imported & graph.keys():
            pairs = enumerate(zip(file.parts, other.parts, strict=False), 1)
            depth = next(depth for depth, (ours, theirs) in pairs if ours != theirs)
            edges.setdefault(Path(*file.parts[:depth]), set()).add(Path(*other.parts[:depth]))
    return edges
