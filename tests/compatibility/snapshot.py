"""Record what a release promises, in a folder named after its version.

At the release's commit, run: python -m tests.compatibility.snapshot
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import tests.conftest  # noqa: F401  It sets the environment in which the fake Yahoo works.
from cointel_bt import __version__
from cointel_bt.cli import main
from tests.compatibility.outputs import (
    CASES,
    REPLAY_MANY,
    abridged,
    run_case,
    table_columns,
    write_universe,
)
from tests.compatibility.surface import read_surface


def write(path, entries):
    """A line for each entry."""
    lines = (json.dumps({key: item}, separators=(",", ":"))[1:-1] for key, item in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def in_an_empty_folder(function, *arguments):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return function(*arguments)


def store_half_a_replay(path):
    write_universe()
    assert main([*REPLAY_MANY.split(), "--end", "2022-02-23"]) == 0
    shutil.copy("run.db", path)


if __name__ == "__main__":
    release = Path(__file__).resolve().with_name(__version__)
    # What a release promised is never rewritten.
    release.mkdir()
    write(release / "surface.json", read_surface(compact=True))
    write(release / "tables.json", in_an_empty_folder(table_columns))
    outputs = {case: abridged(in_an_empty_folder(run_case, case), case) for case in CASES}
    write(release / "outputs.json", outputs)
    in_an_empty_folder(store_half_a_replay, release / "portfolio.db")
