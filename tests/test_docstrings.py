"""All that is public explains itself in ``help()``, and its examples run."""

import doctest
import inspect
import pkgutil
import pydoc
import re
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path

import griffe
import pytest

import cointel_bt
from cointel_bt._docstrings import described
from cointel_bt.strategies import StochasticControlStrategy

ROOT = Path(cointel_bt.__file__).parent
PACKAGES = [
    cointel_bt,
    *(
        import_module(f"cointel_bt.{one.name}")
        for one in pkgutil.iter_modules([ROOT])
        if not one.name.startswith("_")
    ),
]
EXPORTS = {
    name: value
    for package in PACKAGES
    for name in getattr(package, "__all__", ())
    if callable(value := getattr(package, name))
}
#: What a user starts from. Every strategy and indicator counts too.
NEED_AN_EXAMPLE = {
    *("backtest", "compare", "fit", "portfolio", "scan", "study", "sweep", "run_batch"),
    *("Cointelation", "simulate", "load_dgm", "Rules", "PortfolioRules", "LiveBroker", "Guards"),
    *("read_prices", "load_pair", "load_universe", "pair_feeds", "synthetic_pair"),
    *("Policy", "PortfolioPolicy", "PairSelector", "PairAnalyzer", "PortfolioAnalyzer", "Result"),
    *cointel_bt.strategies.__all__,
}


def is_ours(kind):
    return getattr(kind, "__module__", "").startswith("cointel_bt")


def members(kind):
    """Each public method and property, as the nearest of our classes documents it."""
    found = {}
    for base in filter(is_ours, kind.__mro__):
        for name, value in vars(base).items():
            if isinstance(value, property | cached_property):
                value = value.fget if isinstance(value, property) else value.func
            value = getattr(value, "__func__", value)
            is_public = not name.startswith("_") and inspect.isfunction(value) and is_ours(value)
            if is_public and not (name in found and found[name].__doc__):
                found[name] = value
    return {
        name: one for name, one in found.items() if not (one.__doc__ or "").startswith("Private")
    }


def arguments(value):
    """What a caller can give. Backtrader's classes take their params besides their signature."""
    names = set()
    if hasattr(getattr(value, "params", None), "_getkeys"):
        # Backtrader gives every broker a commission scheme, which ours refuses.
        names = set(value.params._getkeys()) - {"commission"}
    if is_ours(function := value.__init__ if inspect.isclass(value) else value):
        names |= set(inspect.signature(function).parameters) - {"self", "cls", "unknown"}
    return {name for name in names if not name.startswith("_")}


@pytest.mark.parametrize("name", EXPORTS)
def test_it_and_its_members_describe_every_argument(name):
    value, gaps = EXPORTS[name], {}
    for label, one in {name: value, **(members(value) if inspect.isclass(value) else {})}.items():
        # A dataclass without a docstring is given its signature as one.
        if not one.__doc__ or one.__doc__.startswith(f"{label}("):
            gaps[label] = "no docstring"
            continue
        told = {
            key for key, text in described([one]).items() if not text.startswith("By default ``")
        }
        if missing := arguments(one) - told:
            gaps[label] = sorted(missing)
    assert not gaps


@pytest.mark.parametrize("name", EXPORTS)
def test_its_examples_run_as_they_stand(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = EXPORTS[name]
    documented = [value, *(members(value).values() if inspect.isclass(value) else ())]
    text = "\n\n".join(inspect.cleandoc(one.__doc__ or "") for one in documented)
    examples, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(examples, out=report.append)
    assert not failed, "".join(report)
    assert tried or name not in NEED_AN_EXAMPLE


def test_no_docstring_troubles_griffe_or_names_a_file_that_is_not_installed(caplog):
    waiting, pointing = [griffe.load("cointel_bt", search_paths=[ROOT.parent])], []
    while waiting:
        one = waiting.pop()
        waiting += [member for member in one.members.values() if not member.is_alias]
        if one.docstring:
            # Backtrader's params are documented as arguments, and are in no signature.
            one.docstring.parse("google", warn_unknown_params=False, warn_missing_types=False)
            pointing += re.findall(
                r"\b(?:docs|benchmarks|tests)/\S+|\w+\.md\b", one.docstring.value
            )
    assert not pointing
    assert not [record.getMessage() for record in caplog.records if record.levelname != "DEBUG"]


def test_a_strategys_help_opens_with_its_params_and_their_units_and_defaults():
    opening = pydoc.render_doc(StochasticControlStrategy, renderer=pydoc.plaintext)
    opening = " ".join(opening.partition("Method resolution order")[0].replace("|", " ").split())
    assert re.search(r"gamma: [^:]* By default ``-4.0``\.", opening)
    assert re.search(r"refit: Bars [^:]* By default ``21``\.", opening)
    assert re.search(r"cost_bps: [^:]* basis points [^:]* By default ``5.0``\.", opening)


def test_dir_shows_every_export_before_it_is_loaded():
    check = (
        "import importlib, sys\n"
        "for name in sys.argv[1:]:\n"
        "    package = importlib.import_module(name)\n"
        "    print(*set(getattr(package, '__all__', ())) - set(dir(package)), end='')"
    )
    names = [package.__name__ for package in PACKAGES]
    assert subprocess.check_output([sys.executable, "-c", check, *names], text=True) == ""


def test_the_package_imports_without_docstrings():
    check = "from cointel_bt.strategies import ZScoreStrategy as one; print(one.__doc__)"
    assert subprocess.check_output([sys.executable, "-OO", "-c", check], text=True) == "None\n"
