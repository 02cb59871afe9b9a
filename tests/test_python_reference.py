"""The Python reference leaves out no public name, and each has a docstring."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

from docs.tools import python_reference
from rtoloop.hierarchy.introspection import class_doc

DOCS = Path(__file__).parent.parent / "docs"
PAGE = (DOCS / "python-reference.md").read_text(encoding="utf-8")
MODULES = ["rtoloop", "rtoloop.plants", "rtoloop.soc", "rtoloop.surrogates", "rtoloop.gym"]


def undocumented(name, thing):
    """A method may leave its docstring to the one that it overrides."""
    if not inspect.isclass(thing):
        return [] if thing.__doc__ else [name]
    text = class_doc(thing)
    is_a_signature = text.startswith(f"{thing.__name__}(")  # What a bare dataclass gets.
    found = [name] if is_a_signature or not text else []
    for base in thing.__mro__:
        if not base.__module__.startswith("rtoloop"):
            continue
        for key, member in vars(base).items():
            is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
            versions = [vars(each)[key] for each in thing.__mro__ if key in vars(each)]
            if is_code and key[0] != "_" and not any(each.__doc__ for each in versions):
                found.append(f"{base.__module__}.{base.__name__}.{key}")
    return found


@pytest.mark.parametrize("module_name", MODULES)
def test_every_public_name_has_one_entry(module_name):
    entries = re.findall(r"^::: (\S+)", python_reference.on_page_markdown(PAGE), re.MULTILINE)
    names = [f"{module_name}.{name}" for name in importlib.import_module(module_name).__all__]
    assert [name for name in names if name not in MODULES and entries.count(name) != 1] == []


def test_every_entry_and_its_methods_have_a_docstring():
    found = set()
    for marker in python_reference.MARKER.findall(PAGE):
        for name, thing in python_reference.entries(*marker).items():
            found.update(undocumented(name, thing))
    assert sorted(found) == []


def test_the_index_lists_every_page():
    linked = re.findall(r"\]\(([\w-]+\.md)", (DOCS / "index.md").read_text(encoding="utf-8"))
    assert {page.name for page in DOCS.glob("*.md")} == {"index.md", *linked}
