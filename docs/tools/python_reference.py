"""A MkDocs hook that fills the Python reference with every public name.

A comment `<!-- names: MODULE -->` becomes one mkdocstrings entry for each name in the module's
`__all__`. A word after the module picks one of `KINDS`.
"""

import importlib
import inspect
import json
import logging
import re
from collections.abc import Callable

import rtoloop as rl
from rtoloop.experiments.results.display import Displayed

MARKER = re.compile(r"<!-- names: ([\w.]+) ?(\w*) -->")
_INTERFACES = (rl.Layer, rl.Plant, rl.Message)
"""What these define is shown with them, and not again with each subclass."""
_PLUMBING = ("_.*", "model_config", "model_post_init", "given", "with_defaults", "to_keywords")
_log = logging.getLogger("mkdocs.hooks.python_reference")


def _is_a(base: type) -> Callable[[object], bool]:
    return lambda thing: inspect.isclass(thing) and issubclass(thing, base)


KINDS = {
    "functions": inspect.isfunction,
    "results": _is_a(Displayed),
    "layers": _is_a(rl.Layer),
    "messages": _is_a(rl.Message),
    "classes": inspect.isclass,
}
"""A name is of the first kind that fits it."""


def entries(module_name: str, kind: str = "") -> dict[str, object]:
    """The public functions and classes of a module, by their full names."""
    module = importlib.import_module(module_name)
    things = {f"{module_name}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for name, thing in sorted(things.items(), key=lambda item: item[1] not in _INTERFACES):
        own_kind = next((key for key, fits in KINDS.items() if fits(thing)), None)
        if own_kind and kind in ("", own_kind):
            found[name] = thing
    if kind == "results":  # Functions return these, but they have no public name.
        unnamed = [cls for cls in Displayed.__subclasses__() if cls not in found.values()]
        found |= {f"{cls.__module__}.{cls.__name__}": cls for cls in unnamed}
    return found


def _directive(name: str, thing: object) -> str:
    hidden = list(_PLUMBING)
    if _is_a(Displayed)(thing):
        hidden.append("blocks")
    for base in _INTERFACES:
        if _is_a(base)(thing) and thing is not base:
            hidden += [*dir(base), *inspect.get_annotations(base)]
    filters = json.dumps([f"!^({'|'.join(hidden)})$"])
    return f"::: {name}\n    options:\n      filters: {filters}\n"


def on_page_markdown(markdown: str, **_: object) -> str:
    def expand(marker: re.Match[str]) -> str:
        return "\n".join(_directive(*entry) for entry in entries(*marker.groups()).items())

    return MARKER.sub(expand, markdown)


def on_page_content(html: str, page, **_: object) -> str:
    """Fail a strict build if an entry came out empty."""
    for marker in MARKER.findall(page.file.content_string):
        for name in entries(*marker):
            if f'id="{name}"' not in html:
                _log.warning("%s is missing from the Python reference", name)
    return html
