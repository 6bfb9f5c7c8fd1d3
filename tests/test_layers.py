"""Imports run one way: between the packages, and from a later folder to an earlier one."""

import ast
import graphlib
import importlib.util

from tests.support import ROOT

LAYERS = [
    *(f"ris_cf_env.{name}" for name in ("support", "kernels", "model", "inputs", "envs", "vector", "__init__")),
    *(f"oracle.{name}" for name in ("running", "optimisers", "benchmark", "datasets", "study", "__init__", "cli")),
    "oracle.__main__",
    *(
        f"agents.{name}"
        for name in ("networks", "vec_env", "sb3", "training", "leaderboard", "__init__", "cli", "__main__")
    ),
]
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in ("ris_cf_env", "oracle", "agents")
    for path in (ROOT / package).rglob("*.py")
}


def imported(module):
    """The project's modules that `module` names, inside functions too."""
    for node in ast.walk(ast.parse(PATHS[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = [f"{base}.{alias.name}" if f"{base}.{alias.name}" in PATHS else base for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (each for name in names for each in (name, f"{name}.__init__") if each in PATHS)


IMPORTS = {module: set(imported(module)) for module in PATHS}
EDGES = [(module, target) for module, targets in IMPORTS.items() for target in targets]


def layer(module):
    return LAYERS.index(".".join(module.split(".")[:2]))


def test_no_folder_imports_a_later_one():
    assert len(EDGES) > 100
    assert [(module, target) for module, target in EDGES if layer(target) > layer(module)] == []


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(PATHS)


def test_only_the_optimisers_reach_into_the_kernels():
    users = {module for module, target in EDGES if target.startswith("ris_cf_env.kernels")}
    assert [module for module in users if not module.startswith(("ris_cf_env.", "oracle.optimisers."))] == []


def test_neither_optimiser_imports_the_other():
    pairs = {tuple(name.split(".")[2] for name in edge) for edge in EDGES if all(n.count(".") > 2 for n in edge)}
    assert ("ao", "ao") in pairs
    assert not pairs & {("ao", "fast"), ("fast", "ao")}
