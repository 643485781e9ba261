"""No crate has a circle of imports among its top-level modules."""

import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CRATES = sorted([*ROOT.glob("*/src/lib.rs"), *ROOT.glob("plugins/*/src/lib.rs")])


def first_names(code):
    """What follows each `crate::`, also inside braces."""
    for path in re.findall(r"\bcrate::(\{[^;]*\}|\w+)", code):
        items = re.sub(r"::\{[^{}]*\}", "", path).strip("{}").split(",")
        yield from (re.match(r"\s*(\w*)", item)[1] for item in items)


def imports(root):
    """For each module of the crate at `root`, the others that it uses outside its tests."""
    text = root.read_text()
    modules = set(re.findall(r"(?<!#\[cfg\(test\)\]\n)^(?:pub )?mod (\w+);", text, re.M))
    home = {module: module for module in modules}
    for module, names in re.findall(r"use (?:self::|crate::)?(\w+)::([^;]+);", text):
        if module in modules:
            home = dict.fromkeys(re.findall(r"\w+", names), module) | home
    uses = {module: set() for module in modules}
    for file in root.parent.rglob("*.rs"):
        module = Path(file.relative_to(root.parent).parts[0]).stem
        if module in modules and file.stem != "tests":
            code = re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod tests {")[0])
            uses[module] |= {home[name] for name in first_names(code) if name in home} - {module}
    return uses


@pytest.mark.parametrize("root", CRATES, ids=lambda root: root.parents[1].name)
def test_the_modules_of_a_crate_can_be_put_in_layers(root):
    uses = imports(root)
    assert any(uses.values())
    graphlib.TopologicalSorter(uses).prepare()


def test_a_circle_through_the_names_of_the_root_is_seen(tmp_path):
    (tmp_path / "lib.rs").write_text("mod a;\nmod b;\npub use b::Late;\n")
    (tmp_path / "a.rs").write_text("use crate::{Error, Late};")
    (tmp_path / "b.rs").write_text("use crate::a::{Early, Other};")
    assert imports(tmp_path / "lib.rs") == {"a": {"b"}, "b": {"a"}}
