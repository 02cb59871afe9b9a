"""A MkDocs hook for links to the repository's other files, which are no part of the site."""

import re

_LINK = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)")


def on_page_markdown(markdown: str, **_: object) -> str:
    """Name the file in place of the link. The tests check that it exists."""

    def named(link: re.Match[str]) -> str:
        text, path = link.groups()
        return text if text.strip("`") in path else f"{text} (`{path}`)"

    return _LINK.sub(named, markdown)
