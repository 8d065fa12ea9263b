"""Reads the manual: its headings, links, code and command lines."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Page:
    path: Path

    def __str__(self):
        return self.path.relative_to(ROOT).as_posix()

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @property
    def prose(self):
        return _FENCE.sub("", self.text)

    def blocks(self, language):
        return [code for tag, code in _FENCE.findall(self.text) if tag == language]

    def spans(self):
        return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", self.prose)]

    def links(self):
        targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]+`", "", self.prose))
        return [target for target in targets if "://" not in target]

    def anchors(self):
        """As GitHub names them: a heading that comes again gets a number."""
        names = []
        for heading in re.findall(r"^#+ (.+)$", self.prose, re.MULTILINE):
            name = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
            names.append(name)
        return {f"{name}-{n}" if (n := names[:i].count(name)) else name for i, name in enumerate(names)}

    def command_lines(self):
        """The arguments of each `overhear` in the page's shell blocks."""
        lines = "".join(self.blocks("sh")).replace("\\\n", " ").splitlines()
        return [arguments for line in lines if "overhear " in line for arguments in invocations(line)]


def invocations(line):
    """The arguments of each `overhear` that one line of shell runs, also under sudo or in a pipe."""
    words = shlex.shlex(line, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    commands = [[]]
    for word in words:
        if set(word) <= set("&|;<>"):
            commands.append([])
        else:
            commands[-1].append(word)
    for command in commands:
        if command[:1] == ["sudo"]:
            del command[: 3 if command[1:2] == ["-u"] else 1]
    return [command[1:] for command in commands if command[:1] == ["overhear"] and command[1:]]


PAGES = [Page(path) for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])]
