"""The manual's first programs run as they stand, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import eqtr
from eqtr._options import OPTIONS

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"


@pytest.mark.parametrize("page", ["README.md", "docs/interface.md"])
def test_code_runs_and_succeeds(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / page).read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    names, results = {"__name__": "__main__"}, []
    for block in blocks:  # a later block may use the names of an earlier one
        exec(compile(block, page, "exec"), names)
        results += [value for value in names.values() if isinstance(value, eqtr.Result)]
    assert results
    assert all(result.success for result in results)


def test_the_verdicts_are_as_the_page_says(capsys):
    text = (ROOT / "docs/statuses.md").read_text("utf-8")
    exec(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)[0], {})
    first, second = capsys.readouterr().out.splitlines()
    assert first.startswith("<Verdict optimal")
    assert second.startswith("<Verdict refused: A feasible step improves")


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("page", "names"), [("options", OPTIONS), ("statuses", eqtr.Status)])
def test_the_manual_has_every_option_and_status(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []
