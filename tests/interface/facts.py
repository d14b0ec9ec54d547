"""The interface as facts: each is a heading, such as a function or a route, and a line under it.

What a caller must give is part of the heading, and all that is optional has a line of its own. So
an addition only adds lines, and whatever would break a caller takes one away.
"""

from itertools import groupby

Fact = tuple[str, str]
"""A heading, and a line under it. The heading itself has an empty line."""

_INDENT = "    "


def section(heading, lines=()):
    return [(heading, line) for line in ("", *lines)]


def parse(text):
    facts, heading = [], ""
    for line in text.splitlines():
        if line.startswith(_INDENT):
            facts.append((heading, line.strip()))
        elif line and not line.startswith("#"):
            facts.append((heading := line, ""))
    return facts


def show(facts):
    sections = groupby(facts, key=lambda fact: fact[0])
    return "".join(
        heading + "".join(f"\n{_INDENT}{line}" for _, line in under if line) + "\n"
        for heading, under in sections
    )
