"""Imports run one way: between the packages, and from a later folder to an earlier one."""

import ast
import graphlib
import importlib.util
import re
from collections import defaultdict

import pytest

from tests.support import ROOT

LAYERS = [
    *(f"ris_cf_env.{name}" for name in ("support", "kernels", "model", "inputs", "envs", "vector", "__init__")),
    *(f"oracle.{name}" for name in ("running", "optimisers", "benchmark", "leaderboard", "datasets", "study")),
    *(f"oracle.{name}" for name in ("__init__", "cli", "__main__")),
    *(
        f"agents.{name}"
        for name in (
            "networks",
            "vec_env",
            "sb3",
            "training",
            "leaderboard",
            "__init__",
            "gnn",
            "jiang",
            "cli",
            "__main__",
        )
    ),
]
# None stands for the files beside the folders.
KERNEL_LAYERS = ["compiler", None, "channels", "scoring", "links", "design", "uplink", "prediction"]
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in ("ris_cf_env", "oracle", "agents")
    for path in (ROOT / package).rglob("*.py")
}


def imported(module):
    """The project's modules that `module` names, inside functions and for annotations too."""
    tree = ast.parse(PATHS[module].read_text(encoding="utf-8"))
    for node in ast.walk(tree):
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


def test_no_folder_of_the_kernels_imports_a_later_one():
    def rank(module):
        return KERNEL_LAYERS.index(module.split(".")[2] if module.count(".") > 2 else None)

    edges = [edge for edge in EDGES if all(name.startswith("ris_cf_env.kernels.") for name in edge)]
    assert {name.split(".")[2] for edge in edges for name in edge} >= {"compiler", "channels", "scoring", "links"}
    assert [(module, target) for module, target in edges if rank(target) > rank(module)] == []


def test_the_compiler_folder_makes_no_typed_pointer():
    text = "".join(path.read_text(encoding="utf-8") for module, path in PATHS.items() if ".compiler." in module)
    assert "PointerType()" in text
    assert re.findall(r"as_pointer|CPointer|PointerType\(\w", text) == []


def test_neither_optimiser_imports_the_other():
    pairs = {tuple(name.split(".")[2] for name in edge) for edge in EDGES if all(n.count(".") > 2 for n in edge)}
    assert ("ao", "ao") in pairs
    assert not pairs & {("ao", "fast"), ("fast", "ao")}


@pytest.mark.parametrize("name", ["feedback", "lookahead", "no_ris", "lstm"])
def test_code_asks_a_record_and_seldom_tests_its_name(name):
    naming = [module for module, path in PATHS.items() if f'"{name}"' in path.read_text(encoding="utf-8")]
    assert 1 <= len(naming) <= 5, naming


TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in PATHS.items()}
COUNT_NAME = re.compile(r"(\w+_)?(count|size|lanes|ndim)|num_\w+")


def is_sequence(node):
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str | bytes)
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("str", "list", "tuple")
    return isinstance(node, ast.JoinedStr | ast.List | ast.Tuple | ast.ListComp)


def is_count(node):
    """A flag's name cannot be told from a number's, so a count must look like one: a length, a sum, or `count`."""
    if isinstance(node, ast.Constant):
        return type(node.value) is int
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) == "len"
    if isinstance(node, ast.Subscript):
        return ast.unparse(node.value).endswith("shape")
    if isinstance(node, ast.Name | ast.Attribute):
        return bool(COUNT_NAME.fullmatch(ast.unparse(node).rpartition(".")[2]))
    return isinstance(node, ast.BinOp)


def sequence_names(statements):
    """The names that these statements give a string, a list or a tuple."""
    assignments = [node for node in statements if isinstance(node, ast.Assign) and is_sequence(node.value)]
    return {target.id for node in assignments for target in node.targets if isinstance(target, ast.Name)}


def repeats_by_condition(tree):
    """The lines that multiply a string, a list or a tuple by anything but a count."""
    lines = set()
    constants = sequence_names(tree.body)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for scope in (tree, *functions):
        names = constants if scope is tree else constants | sequence_names(ast.walk(scope))
        for node in ast.walk(scope):
            if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
                continue
            for repeated, times in ((node.left, node.right), (node.right, node.left)):
                named = isinstance(repeated, ast.Name) and repeated.id in names
                if (named or is_sequence(repeated)) and not is_count(times):
                    lines.add(node.lineno)
    return sorted(lines)


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ('"s" * (n > 1)', True),
        ('any(failed) * f"{n} failed"', True),
        ("[row] * flag", True),
        ('NOTE = "text"\nNOTE * options.verbose', True),
        ("def f(flag):\n    pair = (1, 2)\n    return pair * flag", True),
        ('"-" * len(header) + "r" * (n - 1)', False),
        ("[None] * self.num_envs", False),
        ("rates * (rates > 0)", False),
    ],
)
def test_a_repeat_by_a_condition_is_told_from_one_by_a_count(source, found):
    assert bool(repeats_by_condition(ast.parse(source))) == found


def test_no_string_or_list_is_multiplied_by_a_condition():
    assert len(TREES) > 40
    assert [f"{module}:{line}" for module, tree in TREES.items() for line in repeats_by_condition(tree)] == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert len(homes) > 20
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
