from cointel_bt.feeds import simulate_universe

KO = """Date,Open,Close,Adj Close
2024-01-17,62,63,31.5
2024-01-16,null,null,null
2024-01-15,59,60,30
"""
PEP = "date;PEP\n15.01.2024;170,5\n16.01.2024;171\n17.01.2024;172\n"


def test_it_reports_columns_span_bar_size_and_dropped_rows(cointel, save):
    (file,) = cointel("prices", save(KO, "ko.csv"), "--json").json["files"]
    assert file["symbols"] == [
        {
            "symbol": "ko",
            "close_column": "Adj Close",
            "open_column": "Open",
            "bars": 2,
            "bar_size": "1 day",
            "utc": False,
            "first_date": "2024-01-15",
            "first_close": 30,
            "last_date": "2024-01-17",
            "last_close": 31.5,
            "dropped": [
                {"symbol": "ko", "reason": "no close", "count": 1, "dates": ["2024-01-16"]}
            ],
        }
    ]


def test_two_files_are_shown_as_a_pair(cointel, save):
    out = cointel("prices", save(KO, "ko.csv"), save(PEP, "pep.csv")).out
    assert "separated by semicolons, decimal comma" in out and "day first" in out
    assert "ko and PEP have 2 common bars" in out
    assert "Dropped 1 of ko: no close (2024-01-16)" in out


def test_an_ambiguous_file_names_the_flag_that_settles_it(cointel, save):
    path = save("date,A\n01/02/2024,10\n02/02/2024,11\n")
    refused = cointel("prices", path, "--json")
    assert (refused.status, refused.out) == (2, "") and "--date-order" in refused.err
    settled = cointel("prices", path, "--date-order", "dmy", "--json").json
    assert settled["files"][0]["symbols"][0]["first_date"] == "2024-02-01"


def test_a_symbol_cannot_steer_the_terminal(cointel, save):
    out = cointel("prices", save("date,\x1b[31m[bold]A\n2024-01-15,1\n")).out
    assert "\x1b" not in out and "[bold]A" in out


def test_a_universe_is_summed_up_by_grade(cointel, tmp_path):
    clean = simulate_universe(7, 100)
    names = ["big", "small", "idle", "frozen", "split", "pence", "index"]
    tables = {
        name: close.to_frame("close").assign(volume=1e6)
        for name, (_, close) in zip(names, clean.to_frame().items(), strict=True)
    }
    tables["small"]["volume"] = 1e3
    tables["idle"].iloc[1::5, 1] = 0
    tables["frozen"].iloc[20:40, 0] = tables["frozen"].iloc[19, 0]
    tables["split"].iloc[50:, 0] /= 4
    tables["pence"].iloc[50, 0] *= 100
    tables["index"]["volume"] = 0
    (folder := tmp_path / "market").mkdir()
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    assert cointel("prices", folder, "--json").json["universe"] == {
        **{"symbols": 7, "liquid": 1, "unknown": 1, "thin": 1, "suspect": 2, "stale": 2},
        "by_grade": {
            "liquid": ["big"],
            "unknown": ["index"],
            "thin": ["small"],
            "suspect": ["pence", "split"],
            "stale": ["frozen", "idle"],
        },
    }
    (row,) = [line for line in cointel("prices", folder).out.splitlines() if "frozen, idle" in line]
    assert (row.split()[0], row.split()[-1]) == ("stale", "2")


def test_a_large_universe_is_not_listed_symbol_by_symbol(cointel, tmp_path):
    closes = simulate_universe(101, 30).to_frame()
    closes.iloc[15:] /= 10
    closes.to_csv(tmp_path / "market.csv")
    outcome = cointel("prices", "market.csv")
    assert len(outcome.out.splitlines()) < 25 and "3,030 closes" in outcome.out
    assert len(outcome.err.splitlines()) == 21 and "81 more warnings" in outcome.err
