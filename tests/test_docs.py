"""The examples in the manual run.

A page's blocks run in order in one empty folder. A block after `<!-- file: NAME -->` is saved under
that name, a `python` block is executed, and so is each `rtoloop` line of an `sh` block. A block
after `<!-- not run -->` is not.
"""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (?:file: (\S+)|(not run)) -->\n+)?```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE
)


@pytest.mark.study
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_of_a_page_run(page, cli):
    namespace = {"__name__": "example"}
    for file, skipped, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python" and not skipped:
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "sh" and not skipped:
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("rtoloop "):
                    outcome = cli(*shlex.split(line, comments=True)[1:])
                    assert outcome.status == 0, f"{line}\n{outcome.stderr}"


@pytest.mark.study
@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name
)
def test_example_script_runs_and_prints(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
