"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
from pathlib import Path

import pytest
import typer

import squall
from squall.cli.app import app
from squall.studies import demo

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
EXAMPLES = {name: blocks for name, text in PAGES.items() if (blocks := re.findall(r"(?ms)^```python\n(.*?)^```", text))}


@pytest.mark.filterwarnings("ignore::squall.errors.SquallWarning")
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo.write_files(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in EXAMPLES[page]:
        exec(compile(block, page, "exec"), namespace)
    assert "squall" in "".join(EXAMPLES[page])


def commands(group, prefix="squall"):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", {flag for one in command.params for flag in (*one.opts, *one.secondary_opts)}


COMMANDS = dict(commands(typer.main.get_command(app)))


@pytest.mark.parametrize("page", PAGES)
def test_links_and_flags_exist(page):
    for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", PAGES[page]):
        assert ((ROOT / page).parent / target).exists(), target
    blocks = [text for kind, text in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[page]) if kind != "text"]
    for line in re.findall(r"(?m)^(squall (?:study )?[a-z-]+)( [^#\n]*)?", "".join(blocks)):
        assert set(re.findall(r" (--[a-z-]+)", line[1])) - {"--help"} <= COMMANDS[line[0]], line


def test_the_references_name_every_flag_and_export():
    for name, flags in COMMANDS.items():
        text = "".join(PAGES.values()) if "study" in name else PAGES[str(Path("docs/commands.md"))]
        assert not [
            flag for flag in flags if flag.startswith("--") and not flag.startswith("--no-") and flag not in text
        ], name
    assert not [name for name in squall.__all__ if f"`{name}" not in PAGES[str(Path("docs/api.md"))]]
