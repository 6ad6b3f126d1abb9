"""The examples in the README, the manual and the scripts run as they are written."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(\w+)\n((?s:.*?))^```", re.MULTILINE)


def examples(page):
    """Python blocks, unless marked `not run`; files marked `save as`; commands marked `run`."""
    return [
        (mark, language, text)
        for mark, language, text in BLOCK.findall(page.read_text(encoding="utf-8"))
        if mark != "not run" and (language == "python" or mark == "run")
    ]


def named(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p) and p != TUTORIAL], ids=named)
def test_a_pages_examples_run_in_order(page, cointel, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": "__main__"}
    for mark, language, text in examples(page):
        if mark.startswith("save as "):
            Path(mark.removeprefix("save as ")).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                outcome = cointel(*arguments)
                assert (program, outcome.status) == ("cointel", 0), outcome.err


def test_the_tutorial_shows_what_its_commands_print(cointel, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    transcript = runpy.run_path(ROOT / "docs/tools/transcript.py")
    # The demo is slow, and has tests of its own.
    text = TUTORIAL.read_text("utf-8").partition("<!-- run -->")[2]
    shown = 0
    for step in transcript["STEP"].finditer(text):
        for line in (step["commands"] or "").splitlines():
            outcome = cointel(*shlex.split(line)[1:])
            assert outcome.status == 0, outcome.err
        if step["mark"]:
            shown += 1
            now = transcript["with_excerpt"](step, outcome.out)
            assert step[0] == now, "Run python docs/tools/refresh.py"
    assert shown == text.count("```text") > 0


def test_the_contents_list_every_page():
    linked = set(re.findall(r"\]\(([\w-]+\.md)\)", (ROOT / "docs/index.md").read_text("utf-8")))
    assert linked | {"index.md"} == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("[a-z]*/README.md"))], ids=named)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs


@pytest.mark.parametrize("script", sorted(ROOT.glob("strategies/*.py")), ids=lambda path: path.name)
def test_a_strategys_script_trades_and_prints_its_figures(script, capsys):
    names = runpy.run_path(script, run_name="__main__")
    assert names["cerebro"].broker.getvalue() != 10_000
    assert "Sharpe" in capsys.readouterr().out


def test_the_synthetic_feeds_script_prints_the_brokers_value(capsys):
    names = runpy.run_path(ROOT / "feeds/synthetic.py", run_name="__main__")
    assert f"{names['cerebro'].broker.getvalue():,.2f}" in capsys.readouterr().out
