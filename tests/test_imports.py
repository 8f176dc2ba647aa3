"""Imports run one way. Those within functions, and those for type checking, count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "bmsgen").rglob("*.py")
}
BELOW_READING = ["pack", "logs.containers", "logs.known", "logs.names", "logs.notes", "logs.spool"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module


IMPORTS = {module: set(imported_by(path)) & set(FILES) for module, path in FILES.items()}


def within(module, *parts):
    return any(f"{module}.".startswith(f"bmsgen.{part}.") for part in parts)


def test_no_modules_import_each_other():
    TopologicalSorter(IMPORTS).prepare()


@pytest.mark.parametrize(
    "above", sorted(module for module, path in FILES.items() if path.name == "__init__.py")
)
def test_no_packages_import_each_other(above):
    def package(module):
        return module.removeprefix(f"{above}.").partition(".")[0]

    inside = {module for module in IMPORTS if module.startswith(f"{above}.")}
    graph = {package(module): set() for module in inside}
    for module in inside:
        graph[package(module)] |= set(map(package, IMPORTS[module] & inside)) - {package(module)}
    assert graph
    TopologicalSorter(graph).prepare()


def test_only_the_tables_of_methods_import_a_frozen_one():
    frozen = "methods.field", "methods.pca", "methods.direct"
    users = {
        module
        for module, others in IMPORTS.items()
        if not within(module, *frozen) and any(within(other, *frozen) for other in others)
    }
    assert users == {"bmsgen.models.methods", "bmsgen.models.designs"}


def test_nothing_reaches_up_to_the_root_the_api_or_the_commands():
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if other == "bmsgen" or within(other, "api", "cli")
        if module != "bmsgen" and not within(module, "cli", "__main__")
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("part", "may_use"),
    [
        ("pack", []),
        ("logs", ["pack", "outputs", "progress"]),
        ("logs.read", BELOW_READING),
        ("logs.decode", [*BELOW_READING, "logs.read"]),
        ("logs.guess", [*BELOW_READING, "logs.read", "logs.decode"]),
    ],
)
def test_a_part_uses_only_what_lies_below_it(part, may_use):
    used = {other for module in IMPORTS if within(module, part) for other in IMPORTS[module]}
    assert used and [o for o in used if not within(o, part, "errors", *may_use)] == []
