"""A Griffe extension that shows our docstrings as they are meant: plain text, with backticks."""

import re

import griffe

from rtoloop import plants

_CODE_OR_MARKUP = re.compile(r"`[^`]*`|(?P<markup>[*_\[\]<])")
_FIRST_ITEM = re.compile(r"^(?!- |  )(.+)\n- ", re.MULTILINE)


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring and not obj.is_module:
            text = obj.docstring.value
            if obj.is_class and obj.name in plants.__all__:
                text += _provenance(obj)
            obj.docstring.value = "\n\n".join(map(_as_markdown, text.split("\n\n")))


def _provenance(plant: griffe.Object) -> str:
    """A plant's module names its source, after a first line that says what the plant is."""
    _, _, source = plant.module.docstring.value.partition("\n\n")
    stand_in = getattr(plants, plant.name).stand_in
    return f"\n\n{source}" + (f"\n\nStand-in: {stand_in}." if stand_in else "")


def _as_markdown(paragraph: str) -> str:
    """Indented paragraphs are equations or tables, and stay as they are."""
    if paragraph.startswith("    "):
        return f"```text\n{paragraph}\n```"

    def escape(match: re.Match[str]) -> str:
        return f"&#{ord(match[0])};" if match["markup"] else match[0]

    return _FIRST_ITEM.sub(r"\1\n\n- ", _CODE_OR_MARKUP.sub(escape, paragraph))
