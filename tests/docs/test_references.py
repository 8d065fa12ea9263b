"""All that the manual names exists: pages, headings, source paths, commands, flags and settings."""

import importlib.util
import re
from functools import cache

import pytest
import typer.main

from overhear import cli
from tests.docs.pages import PAGES, ROOT, Page, invocations
from tests.overhear.test_simulate import run

SOURCE = "shared_proto|node_agent|basestation|overhear|tests|deploy|docs|\\.ci"
ON_A_CARD = {"overhear/problem.txt", "overhear/doctor.txt", "overhear/install.log"}


@cache
def commands():
    groups = {
        "": cli._group(cli.COMMANDS, list(cli.COMMANDS)),
        "bench ": cli._group(cli.BENCHMARKS, list(cli.BENCHMARKS), "bench_"),
    }
    return {
        prefix + name: command
        for prefix, group in groups.items()
        for name, command in typer.main.get_command(group).commands.items()
    }


def complaint(arguments, whole):
    """What the parser has against these arguments. Unless `whole`, they need only name real flags."""
    if arguments in (["--version"], ["--help"], ["bench"]):
        return None
    length = 2 if arguments[0] == "bench" else 1
    name, rest = " ".join(arguments[:length]), arguments[length:]
    if name not in commands():
        return f"no command {name}"
    command = commands()[name]
    flags = {"--help"}.union(*(option.opts + option.secondary_opts for option in command.params))
    if unknown := set(re.findall(r"(?<![\w-])--[\w-]+", " ".join(rest))) - flags:
        return f"no flag {min(unknown)}"
    if whole and "--help" not in rest:
        try:
            command.make_context(name, rest)
        except Exception as error:  # newer typers have their own copy of click's errors
            return repr(error)
    return None


def is_broken(page, link):
    name, _, anchor = link.partition("#")
    target = page.path.parent / name if name else page.path
    return not target.exists() or (bool(anchor) and anchor not in Page(target).anchors())


def test_the_checks_notice_mistakes(tmp_path):
    page = Page(tmp_path / "page.md")
    page.path.write_text("# A `b`, c\n# A `b`, c\n```sh\n# d\n```\n[1](#a-b-c-1) [2](#d) [3](gone.md)\n")
    assert [link for link in page.links() if is_broken(page, link)] == ["#d", "gone.md"]
    assert invocations("sudo -u overhear overhear check 'a b' && ls  # overhear") == [["check", "a b"]]
    assert complaint(["view", "trial", "--port", "80"], whole=True) is None
    for mistake in "veiw trial", "view trial --prot 80", "view trial --port eighty", "view":
        assert complaint(mistake.split(), whole=True)


def test_every_link_leads_to_a_page_and_a_heading():
    assert [f"{page}: {link}" for page in PAGES for link in page.links() if is_broken(page, link)] == []


def test_the_readme_lists_every_page():
    listed = {ROOT / link.partition("#")[0] for link in Page(ROOT / "README.md").links()}
    assert [str(page) for page in PAGES if page.path not in {*listed, ROOT / "README.md"}] == []


def test_every_source_path_exists():
    missing = [
        f"{page}: {path}"
        for page in PAGES
        for code in (*page.spans(), *page.blocks("sh"), *page.blocks("text"), *page.blocks("mermaid"))
        for path in re.findall(rf"(?<![\w/.~-])(?:{SOURCE})/[\w./*-]*", code)
        if path not in ON_A_CARD and not any(ROOT.glob(path.rstrip("/")))
    ]
    assert missing == []


def test_every_module_that_is_named_by_its_file_alone_exists():
    names = {path.name for folder in SOURCE.split("|") for path in (ROOT / folder).rglob("*.py")}
    spans = [(page, span) for page in PAGES for span in page.spans() if re.fullmatch(r"\w+\.py", span)]
    assert [f"{page}: {span}" for page, span in spans if span not in names] == []


@pytest.mark.parametrize(
    ("pattern", "exists"),
    [
        (r"\bmake ([a-z][\w-]*)", lambda target: f"\n{target}:" in (ROOT / "Makefile").read_text()),
        (r"\bpython -m ([\w.]+)", importlib.util.find_spec),
    ],
    ids=["make", "python"],
)
def test_every_target_and_runnable_module_exists(pattern, exists):
    missing = [
        f"{page}: {name}"
        for page in PAGES
        for code in (*page.spans(), *page.blocks("sh"))
        for line in code.splitlines()
        if "apt install" not in line
        for name in re.findall(pattern, line)
        if not exists(name)
    ]
    assert missing == []


def test_the_parser_accepts_every_command_line():
    lines = [(page, arguments, True) for page in PAGES for arguments in page.command_lines()]
    spans = [(page, span) for page in PAGES for span in page.spans() if "overhear " in span]
    lines += [(page, arguments, False) for page, span in spans for arguments in invocations(span)]
    assert len(lines) > 50
    complaints = [
        f"{page}: overhear {' '.join(arguments)}: {cause}"
        for page, arguments, whole in lines
        if (cause := complaint(arguments, whole))
    ]
    assert complaints == []


def test_the_reference_has_every_command():
    text = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert [name for name in commands() if not re.search(f"`overhear {name}[ `]", text)] == []


def test_every_example_of_a_settings_file_is_valid(tmp_path):
    def complaints(text):
        for name in "base.toml", "node.toml":
            (tmp_path / name).write_text(text, encoding="utf-8")
            yield run("check", tmp_path / name)

    results = [(str(page), *complaints(text)) for page in PAGES for text in page.blocks("toml")]
    assert results and [result for result in results if 0 not in result] == []
