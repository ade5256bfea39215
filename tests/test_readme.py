"""The README's Python runs as it stands, and the manual's links lead somewhere."""

import re
from pathlib import Path

import pytest

import eqtr

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"


def test_readme_code_runs_and_succeeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"^```python\n(.*?)^```", README.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )
    names, results = {"__name__": "__main__"}, []
    for block in blocks:  # a later block may use the names of an earlier one
        exec(compile(block, "README.md", "exec"), names)
        results += [value for value in names.values() if isinstance(value, eqtr.Result)]
    assert results
    assert all(result.success for result in results)


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
