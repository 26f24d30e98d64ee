"""Imports run in one direction, from the command down to the data and the model."""

import ast
from pathlib import Path

import pytest

import nestglm

PACKAGE = Path(nestglm.__file__).parent
SHARED = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__", "__main__", "r_bridge"}
# Each may import only from those before it.
ORDER = [
    *("expressions", "tables", "study", "readers", "formula", "model", "engine", "fitting", "prediction"),
    *("resampling", "results", "selection", "classical", "output", "datasets"),
]
MAY_IMPORT = {
    **dict.fromkeys(SHARED, ()),
    **{name: ORDER[:position] for position, name in enumerate(ORDER)},
    "model": (),
    "engine": ("model",),
}
TOP = {"__init__", "r_bridge", "__main__", "cli", "app"}
ERRORS = ("NestglmError", "DataError", "FormulaError", "FitError")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


@pytest.mark.parametrize("name", sorted({layer(path) for path in PACKAGE.rglob("*.py")} - TOP))
def test_a_layer_imports_only_those_below_it(name):
    for path in (path for path in PACKAGE.rglob("*.py") if layer(path) == name):
        modules = [[*module.split("."), "the whole package"] for module in imports(path)]
        assert {parts[1] for parts in modules if parts[0] == "nestglm"} <= {
            name,
            *SHARED,
            *MAY_IMPORT[name],
        }, path
        if name in ("model", "engine"):
            assert not {parts[0] for parts in modules} & {"pandas", "formulaic"}, path


def test_the_engine_names_no_curve_or_family():
    used = {module for path in (PACKAGE / "engine").glob("*.py") for module in imports(path)}
    assert {module for module in used if module.startswith("nestglm.model")} == {
        "nestglm.model.special.Array"
    }


def test_no_folder_is_crowded():
    for package in PACKAGE.rglob("__init__.py"):
        assert len(list(package.parent.glob("*.py"))) <= 23, package.parent


@pytest.mark.slow
def test_every_error_has_a_code():
    """Unless it is made from a note, or from another error, which has one."""
    for path in PACKAGE.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_error = getattr(getattr(call, "func", None), "id", "") in ERRORS
            if is_error and isinstance(call.args[0] if call.args else None, ast.Constant | ast.JoinedStr):
                assert {"code", None} & {given.arg for given in call.keywords}, f"{path}:{call.lineno}"
