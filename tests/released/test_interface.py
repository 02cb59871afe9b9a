"""Programs and experiment files that were written for a release keep working."""

from pathlib import Path

import pytest

from tests.released.interface import interface

LISTS = sorted(Path(__file__).parent.glob("*/interface.txt"))


@pytest.mark.parametrize("file", LISTS, ids=lambda file: file.parent.name)
def test_no_released_name_argument_flag_or_key_is_gone(file):
    present = interface()
    missing = []
    for line in file.read_text(encoding="utf-8").splitlines():
        owner, _, names = line.partition(": ")
        missing += [f"{owner}: {x}" for x in names.split() if x not in present.get(owner, ())]
    assert missing == []
