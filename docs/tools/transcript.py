"""The outputs that a page shows. Each is part of what the shell block before it prints."""

import re

#: A shell block, or a block of output with the lines at which its excerpt starts and stops.
STEP = re.compile(
    r"^```sh\n(?P<commands>cointel .*?)^```"
    r'|^(?P<mark><!-- output(?: from "(?P<start>[^"]*)")?(?: to "(?P<stop>[^"]*)")? -->\n)'
    r"```text\n.*?^```",
    re.MULTILINE | re.DOTALL,
)


def with_excerpt(step: re.Match[str], printed: str) -> str:
    """The block of output, filled from what was printed."""
    text = printed[printed.index(step["start"] or "") :]
    text = text[: text.index(step["stop"])] if step["stop"] else text
    lines = "\n".join(line.rstrip() for line in text.rstrip().splitlines())
    return f"{step['mark']}```text\n{lines}\n```"
