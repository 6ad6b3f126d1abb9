"""The notebooks' look, and the two diagrams of the network. Nothing here computes a result."""

from itertools import pairwise

import matplotlib.pyplot as plt
from matplotlib.ticker import MaxNLocator, PercentFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, GREY, BLACK = "#e69f00", "#56b4e9", "#999999", "#222222"
COLOURS = {
    "mvc": ORANGE,
    "control": BLUE,
    "switching": PINK,
    "bands": GREEN,
    "bands-ls": SKY,
    "adaptive": RED,
    "zscore": BLACK,
    "hold": GREY,
}


def use_style():
    plt.rcParams.update(
        {
            "figure.figsize": (9, 3.6),
            "figure.dpi": 90,
            "figure.constrained_layout.use": True,
            "axes.prop_cycle": plt.cycler(color=[BLUE, RED, GREEN, PINK, ORANGE, SKY]),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 11,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.xmargin": 0.01,
            "grid.color": "#ececec",
            "legend.frameon": False,
            "lines.linewidth": 1.3,
        }
    )


def percent(axis):
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(PercentFormatter(1, decimals=0))


def legend_beside(ax):
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def plot_returns(ax, result):
    """Each strategy's return so far, with the legend in the order in which they end."""
    returns = result.equity / result.rules.cash - 1
    for name in returns.iloc[-1].sort_values(ascending=False).index:
        ax.plot(returns[name], color=COLOURS.get(name), label=name)
    percent(ax.yaxis)
    legend_beside(ax)


def network_diagram():
    ax = _canvas("The network: every DGM layer sees the input again", height=1.6)
    row = [
        "input\n(t, x)",
        "dense\nlayer",
        "DGM\nlayer 1",
        "…",
        "DGM\nlayer L",
        "linear",
        "f(t, x)",
    ]
    boxes = [_box(ax, 0.06 + 0.147 * i, 0.62, text, "DGM" in text) for i, text in enumerate(row)]
    for start, end in pairwise(boxes):
        _arrow(ax, start, end)
    for layer in (boxes[2], boxes[4]):
        _arrow(ax, boxes[0], layer, RED, "bar,angle=180,fraction=0,armA=45,armB=45")


def layer_diagram():
    ax = _canvas("One DGM layer. Each blue gate also sees the input, written x", height=3.4)
    state = _box(ax, 0.05, 0.5, "state\nS")
    z = _box(ax, 0.3, 0.9, "Z = tanh(Ux + WS + b)", True)
    g = _box(ax, 0.3, 0.66, "G = tanh(Ux + WS + b)", True)
    r = _box(ax, 0.3, 0.3, "R = tanh(Ux + WS + b)", True)
    h = _box(ax, 0.58, 0.1, "H = tanh(Ux + W(S ⊙ R) + b)", True)
    out = _box(ax, 0.87, 0.5, "next state\n(1 − G) ⊙ H + Z ⊙ S")
    for start, end in [
        (state, z),
        (state, g),
        (state, r),
        (state, out),
        (r, h),
        (g, out),
        (h, out),
    ]:
        _arrow(ax, start, end)
    _arrow(ax, state, h, bend="angle,angleA=90,angleB=0,rad=12")
    _arrow(ax, z, out, bend="angle,angleA=0,angleB=90,rad=12")


def _canvas(title, height):
    _, ax = plt.subplots(figsize=(9, height))
    ax.set(title=title, xlim=(0, 1), ylim=(0, 1))
    ax.axis("off")
    return ax


def _box(ax, x, y, text, gated=False):
    face = "#d6eaf8" if gated else "#f2f2f2"
    frame = {"boxstyle": "round,pad=0.6", "facecolor": face, "edgecolor": GREY}
    return ax.text(x, y, text, ha="center", va="center", bbox=frame)


def _arrow(ax, start, end, colour=BLACK, bend="arc3"):
    style = {
        "arrowstyle": "-|>",
        "color": colour,
        "connectionstyle": bend,
        "patchA": start.get_bbox_patch(),
        "patchB": end.get_bbox_patch(),
    }
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=style)
