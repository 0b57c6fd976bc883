import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]
SOURCE_ROOTS = ("core", "schemas", "replay", "agents", "analysis", "cli")


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_only_one_folder_imports_faust():
    folders = {
        path.parent.relative_to(ROOT).as_posix()
        for root in SOURCE_ROOTS
        for path in (ROOT / root).rglob("*.py")
        if {"faust", "mode"} & set(imported_packages(path))
    }
    assert folders == {"agents/knm_agents/worker/faust"}
