"""Run the tutorial, store its outputs in it, and draw the manual's pictures again.

It needs the dev extra and chromium, and no network. Check the prose against the new outputs.
The README's picture needs the real prices in COINTEL_TEST_DATA, and is otherwise left as it is.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright
from transcript import STEP, with_excerpt

from cointel_bt import portfolio
from cointel_bt.cli._trading import read_rate
from cointel_bt.model import Cointelation, simulate

DOCS = Path(__file__).resolve().parent.parent
IMAGES = DOCS / "images"


def run_tutorial(folder: Path) -> None:
    printed = ""

    def take(step: re.Match[str]) -> str:
        nonlocal printed
        if not step["commands"]:
            return with_excerpt(step, printed)
        for line in step["commands"].splitlines():
            command = [sys.executable, "-m", "cointel_bt", *shlex.split(line)[1:]]
            environment = {**os.environ, "COLUMNS": "80"}
            printed = subprocess.check_output(
                command, cwd=folder, env=environment, encoding="utf-8"
            )
        return step[0]

    page = DOCS / "tutorial.md"
    page.write_text(STEP.sub(take, page.read_text("utf-8")), "utf-8")


def trade_the_readmes_account(folder: Path, data: Path) -> None:
    universes = data / "universes"
    portfolio(
        universes / "us_liquid",
        "peers",
        members=universes / "us_liquid_members.csv",
        start="2013",
        account="ib-tiered",
        max_gross=2,
        interest=read_rate(str(data / "us_bill_rate.csv"), "COINTEL_TEST_DATA"),
    ).save(folder / "account")


def photograph_reports(folder: Path) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(
            offline=True, viewport={"width": 1100, "height": 900}, device_scale_factor=1.5
        )
        reports = {"report": "cointel-demo/simulated", "pair": "pair", "portfolio": "book"}
        if (folder / "account").exists():
            reports["account"] = "account"
        for name, report in reports.items():
            page.goto((folder / report / "report.html").as_uri())
            page.wait_for_selector("body[data-drawn]")
            if name == "report":
                table = page.locator("table").first.bounding_box()
                top = {"x": 0, "y": 0, "width": 1100, "height": table["y"] + table["height"] + 8}
                page.screenshot(path=IMAGES / f"{name}.png", clip=top, full_page=True)
            else:
                page.locator(".chart").first.screenshot(path=IMAGES / f"{name}.png")


def draw_cointelation() -> None:
    models = {
        "Correlated: ρ = 0.8, no pull": Cointelation(0.05, 0.2, 0.2, kappa=0, rho=0.8),
        "Cointelated: ρ = −0.6, κ = 10": Cointelation(0.05, 0.2, 0.2, kappa=10, rho=-0.6),
    }
    spans = [1, 2, 5, 10, 21, 63, 126, 252]
    figure, (*panels, last) = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for panel, (title, model), colour in zip(panels, models.items(), "kg", strict=True):
        prices = simulate(model, 2520, paths=200, seed=1)
        last_gaps = np.abs(np.log(prices[:, -1, 0] / prices[:, -1, 1]))
        typical = last_gaps.argsort()[len(prices) // 2]
        panel.plot(np.arange(2520) / 252, prices[typical], linewidth=0.8)
        panel.set(title=title, xlabel="years")
        returns = [np.diff(np.log(prices[:, ::span]), axis=1).reshape(-1, 2) for span in spans]
        found = [np.corrcoef(one.T)[0, 1] for one in returns]
        last.semilogx(spans, found, f"{colour}o-", label=title.split(":")[0], markersize=4)
    last.set(title="Correlation of returns", xlabel="span, in days")
    last.set_xticks([1, 5, 21, 252], ["1", "5", "21", "252"])
    last.legend(frameon=False)
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGES / "cointelation.png", dpi=140)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_tutorial(Path(scratch))
        if data := os.environ.get("COINTEL_TEST_DATA"):
            trade_the_readmes_account(Path(scratch), Path(data))
        photograph_reports(Path(scratch))
    draw_cointelation()
    for picture in IMAGES.glob("*.png"):
        Image.open(picture).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(picture)
