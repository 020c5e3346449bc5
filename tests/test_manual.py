"""The manual's links lead somewhere, its examples are true, and the README's figures are the docs'."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

from driftwire.pipeline import cli
from driftwire.schemas.config import Config

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\(([^)\s]+)\)")
FIGURE = r"\d+(?:[.,]\d+)*(?:%|σ| (?:[mµn]?s|[KMG]B)\b)?"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return FENCED.sub("", read(page))


def blocks(page, language):
    return [text for name, text in FENCED.findall(read(page)) if name == language]


def sections(page):
    """The text up to the next heading, by the anchor that GitHub gives its own."""
    _, *parts = re.split(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in parts[::2]]
    assert len(set(anchors)) == len(anchors), f"{page.name} repeats a heading"
    return dict(zip(anchors, parts[1::2], strict=True))


def leads_somewhere(link, origin):
    path, _, anchor = link.partition("#")
    target = origin.parent / path if path else origin
    return target.exists() and (not anchor or anchor in sections(target))


def bold_figures(text):
    return re.findall(rf"\*\*({FIGURE})\*\*", text)


@each_page
def test_links_lead_somewhere(page):
    links = [link for link in LINK.findall(prose(page)) if "://" not in link]
    assert [link for link in links if not leads_somewhere(link, page)] == []


def test_the_pages_that_the_product_names_exist():
    folders = ("agents", "benchmarks", "detectors", "docker", "pipeline", "schemas", "tests")
    files = [ROOT / "topics.yaml", *(file for folder in folders for file in (ROOT / folder).rglob("*"))]
    named = {
        link
        for file in files
        if file.suffix in (".py", ".js", ".html", ".json", ".yaml", ".yml")
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", read(file))
    }
    assert named
    assert [link for link in named if not leads_somewhere(link, README)] == []


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in LINK.findall(prose(README))}
    assert set(PAGES) - linked == {README}


def test_the_readmes_figures_are_the_bold_ones_of_the_sections_that_it_links_to():
    """Paragraph by paragraph and in order, so that no figure can change or be added on one side alone."""
    bold = {
        f"docs/{page.name}#{anchor}": figures
        for page in PAGES[1:]
        for anchor, text in sections(page).items()
        if (figures := bold_figures(text))
    }
    python = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["requires-python"].removeprefix(">=")
    quoted = set()
    for paragraph in re.split(r"\n\n|\n(?=[-|])", prose(README).replace(f"Python {python} ", "Python ")):
        words = re.sub(r"`.*?`", "", LINK.sub("]", paragraph))
        if figures := re.findall(rf"(?<![\w.,]){FIGURE}", " ".join(words.split())):
            links = list(dict.fromkeys(LINK.findall(paragraph)))
            assert figures == [figure for link in links for figure in bold.get(link, [])], paragraph
            quoted.update(links)
    assert bold
    assert set(bold) <= quoted


@each_page
def test_commands_have_the_flags_that_they_are_given(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    for line in lines + re.findall(r"`(driftwire [a-z][^`]*)`", prose(page)):
        if "driftwire" in (words := shlex.split(line, comments=True))[:2]:
            name, *arguments = words[words.index("driftwire") + 1 :]
            command = cli.driftwire.commands[name]
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert {word for word in arguments if word.startswith("--")} <= flags, line


@each_page
def test_configs_are_valid(page):
    for block in blocks(page, "yaml"):
        Config.model_validate(yaml.safe_load(block))


def test_the_first_guide_shows_what_its_command_prints(tmp_path, monkeypatch, capfd):
    guide = ROOT / "docs/files.md"
    command = blocks(guide, "sh")[0].splitlines()[-1]
    assert command in read(README)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    assert cli.run(command.split()[1:]) == 0
    assert set(blocks(guide, "")[0].splitlines()) <= set("".join(capfd.readouterr()).splitlines())


def test_the_second_guides_config_gives_the_alert_that_it_shows(tmp_path, monkeypatch, capfd):
    guide = ROOT / "docs/machines.md"
    (tmp_path / "topics.yaml").write_text(blocks(guide, "yaml")[0])
    monkeypatch.chdir(tmp_path)
    assert cli.run(["replay", str(ROOT / "examples/pumps.csv"), "--topic", "sensors.pumps"]) == 0
    severity, since, _age, key, summary = blocks(guide, "")[0].strip().split(maxsplit=4)
    own = "\n".join(line for line in capfd.readouterr().out.splitlines() if key.rstrip(":") in line)
    assert f"{severity}: {summary}" in own
    assert f"(since {since}" in own
