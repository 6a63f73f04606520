"""Every link of the manual leads somewhere, and every command that it names exists."""

import re
import shlex

import pytest
from typer.main import get_command

from tests.manual.pages import PAGES, blocks, prose
from trustnode.cli import build

pytestmark = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

COMMANDS = get_command(build()).commands


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_its_links_lead_to_files_headings_and_functions(page):
    for text, link in re.findall(r"\[([^]]*)\]\((?!https:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            assert anchor in anchors(target), link
        if target.suffix == ".py" and (name := re.fullmatch(r"`(\w+)`", text)):
            assert re.search(rf"(def|class) {name[1]}\b", target.read_text("utf-8")), text


def test_its_commands_and_their_flags_exist(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    if page.name != "protocol.md":  # there, `trustnode page` and the like are what is signed
        lines += re.findall(r"`(.+?)`", prose(page))
    for line in lines:
        if found := re.match(r"(?:.* )?trustnode (?!trustnode)([a-z]+)(.*)", line):
            known = {flag for option in COMMANDS[found[1]].params for flag in option.opts}
            used = {word for word in shlex.split(found[2], comments=True) if word.startswith("--")}
            assert used <= known | {"--help"}, line
