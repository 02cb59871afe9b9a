"""Keep this machine's folders out of what is sent on."""

import re

_START = r"""(?<![^\s"'`(\[=,])"""
_ROOT = r"(?:[A-Za-z]:[\\/]+|/|\\{2,})"
_FOLDER = r"""[^\\/\s"'<>:]+[\\/]+"""
_FOLDER_WITH_SPACES = r"""[^\\/\s"<>:](?:[^\\/\n"<>:]*[^\\/\s"'<>:])?[\\/]+"""
_FILE_WITH_SUFFIX = r"""[^\\/\n"<>:]*\.[A-Za-z]\w*(?![\w\\/])"""
_FOLDERS = re.compile(
    rf"{_START}{_ROOT}(?:(?:{_FOLDER_WITH_SPACES})+(?={_FILE_WITH_SUFFIX})|(?:{_FOLDER}){{2,}})"
)


def without_folders(text: str) -> str:
    """The text with each absolute path, of POSIX or Windows, cut to its last name."""
    return _FOLDERS.sub("", text)
