import ast
import tomllib
from pathlib import Path

import pytest

import cascadence as cs

ROOT = Path(__file__).parents[2]
LAYERS = ["models", "solver", "blocks", "diagrams", "api", "gallery"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module if not node.level else "cascadence.relative"


def our_imports(path):
    """The layer and the name of each of our modules that a file imports."""
    for name in imports(path):
        package, layer, *_ = [*name.split("."), "api"]
        if package == "cascadence":
            yield layer if layer in LAYERS else "api", name


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_below_it(layer):
    upwards = [
        (path.name, name)
        for path in (ROOT / layer).rglob("*.py")
        for other, name in our_imports(path)
        if LAYERS.index(other) > LAYERS.index(layer)
    ]
    assert not upwards


def test_gallery_entries_use_public_names_only():
    private = [
        (path.name, name)
        for path in ROOT.glob("gallery/*/*.py")
        for layer, name in our_imports(path)
        if layer != "gallery" and name != "cascadence"
    ]
    assert not private


def test_every_package_goes_into_the_wheel():
    folders = [
        p.parent.relative_to(ROOT) for layer in LAYERS for p in (ROOT / layer).rglob("__init__.py")
    ]
    names = [".".join(["cascadence", *f.parts[f.parts[0] == "api" :]]) for f in folders]
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert settings["tool"]["setuptools"]["packages"] == sorted(names)


def test_every_public_name_is_documented():
    assert not [name for name in cs.__all__ if not getattr(cs, name).__doc__]
