"""Steps, gaps, units and signs of series and logs, and tables of several days."""

from itertools import accumulate, permutations
from pathlib import Path

import pytest

from evplan.core import InputError
from evplan.tables.units import factor, unit_in
from tests.importers.exports import DAY_OF, hours, rows
from tests.shared import SHARED, needs_shared

PRICE, PV = "time,price (EUR/kWh)", "time,pv (kW)"


@pytest.mark.parametrize(
    ("header", "column", "scale"),
    [
        ("Preis [ct/kWh] brutto", "price", 0.01),
        ("Unit rate (p/kWh)", "price", 0.01),
        ("Pris (øre/kWh)", "price", 0.01),
        ("Tarif Rp./kWh", "price", 0.01),
        ("Price in cents per kWh", "price", 0.01),
        ("priceCtPerKwh", "price", 0.01),
        ("price_eur_mwh", "price", 0.001),
        ("LBMP ($/MWHr)", "price", 0.001),
        ("CT Hub (USD/kWh)", "price", 1),
        ("GR price EUR/kWh", "price", None),
        ("Pris (c€/kWh)", "price", 0.01),
        ("Price (C$/kWh)", "price", 1),
        ("Day-ahead Price [Currency/MWh]", "price", 0.001),
        ("Price (₱/kWh)", "price", 1),
        ("NOK_per_kWh", "price", 1),
        ("电价(元/千瓦时)", "price", 1),
        ("电价(分/度)", "price", 0.01),
        ("Price (fils/kWh)", "price", None),
        ("Price (EUR/100 kWh)", "price", None),
        ("Price (kEUR/MWh)", "price", None),
        ("Volume (MWh)", "price", None),
        ("Output of the 5 MW plant (kW)", "pv_kw", 1),
        ("ac_power_w", "pv_kw", 0.001),
        ("Leistung in Kilowatt", "pv_kw", 1),
        ("Irradiance (W/m2)", "pv_kw", None),
        ("Yield (kW/kWp)", "pv_kw", None),
        ("Energy (kW h)", "pv_kw", None),
        ("功率(万千瓦)", "pv_kw", None),
        ("Energy (k Wh)", "energy_kwh", 1),
        ("Energy__kWh_", "energy_kwh", 1),
        ("Energy (thousand kWh)", "energy_kwh", None),
        ("Length (m) by road", "km", 0.001),
    ],
)
def test_a_header_states_its_unit_or_is_not_guessed(header, column, scale):
    unit = unit_in(header, column)
    assert (unit and factor(column, unit, "")) == scale


WHOLE = "AUD$ $AUD US$ Mex$ RMB¥ EUR€ €HT SFr. S/. Kč 원 ₩ 人民币 грн ringgit KShs EUR2020 2020$"


@pytest.mark.parametrize("per", ["/kWh", "/MWh"])
@pytest.mark.parametrize("money", [*WHOLE.split(), "EUR netto", "€ excl. taxes", "USD 2020"])
def test_a_whole_currency_is_read_however_it_is_written(money, per):
    assert unit_in(f"price ({money}{per})", "price") == per


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("price (ngultrum/MWh)", "/MWh"),
        ("price (chhertum/kWh)", None),
        ("GR price EUR/MWh", "/MWh"),
        ("price (Rp/MWh)", "/MWh"),
        ("kWh price (EUR/MWh)", "/MWh"),
        *[(f"price ({money}/MWh)", None) for money in ("k€", "k$", "TEUR", "Tsd. EUR", "fils")],
        *[(f"price ({money}/kWh)", None) for money in ("US mills", "0.01 EUR", "millimes TND")],
    ],
)
def test_money_that_may_not_be_whole_is_not_guessed(header, unit):
    assert unit_in(header, "price") == unit


def test_a_typed_unit_may_be_a_hundredth():
    assert [factor("price", unit, "") for unit in ("ORE/kWh", "GBp/kWh", "GBP/kWh")] == [
        0.01,
        0.01,
        1,
    ]
    with pytest.raises(InputError):
        factor("price", "kWh", "")


@pytest.mark.slow(keep="ending|--day")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows(PRICE, [("06:00", 3), ("22:00", 1)]), ""),
        (rows(PRICE, [("22:00-06:00", 1), ("06:00-22:00", 3)]), ""),
        (rows(PRICE, [("06:00", 1), ("22:00", 3), ("24:00", 1)]), "--ending"),
        (rows("a,b,price (€/kWh)", [(0, 6, 1), (6, 22, 3), (22, 24, 1)]), "--time a --time b"),
        (
            rows(
                PRICE, [("2024-06-01 22:00", 1), ("2024-06-02 06:00", 3), ("2024-06-02 22:00", 1)]
            ),
            "--day 2024-06-02",
        ),
    ],
)
def test_a_tariffs_bands_hold_until_the_next(imported, text, options):
    assert list(imported("prices", text, options).table["price"]) == [1] * 6 + [3] * 16 + [1] * 2


def test_ranges_that_overlap_are_refused(imported):
    text = rows(PRICE, [("00:00-24:00", 1), ("17:00-20:00", 3)])
    assert "two rows cover 17:00" in imported("prices", text).error


def test_a_long_hold_needs_the_users_word(imported):
    text = rows(PRICE, [(t, t.hour) for t in hours("2024-06-02") if t.hour not in (9, 10, 11)])
    assert "hold that one with --fill-min 180" in imported("prices", text).error
    assert list(imported("prices", text, "--fill-min 180").table["price"][8:13]) == [8] * 4 + [12]


@pytest.mark.slow(keep="25-")
@pytest.mark.parametrize("cell", ["(0.25)", "0.25-", "($0.25)"])
def test_a_negative_price_as_accountants_write_it(imported, cell):
    text = rows(PRICE, [(t, cell if t.hour == 13 else 0.1) for t in hours("2024-06-02")])
    assert imported("prices", text).table["price"][13] == -0.25


def test_a_late_first_price_fills_only_a_short_gap(imported):
    day = [(t, t.hour) for t in hours("2024-06-02")]
    assert "from 00:00" in imported("prices", rows(PRICE, day[2:])).error
    late = imported("prices", rows(PRICE, day[1:]))
    assert list(late.table["price"][:3]) == [1, 1, 2] and "first price" in late.warnings


def test_a_day_with_an_outage_can_be_left_out(imported):
    times = [t for day in (1, 2, 3) for t in hours(f"2024-06-0{day}")]
    days = "--day 2024-06-01..2024-06-03"
    imported("prices", rows(PRICE, [(t, t.day) for t in times]), days)
    text = rows(PV, [(t, t.day * (6 < t.hour < 19)) for t in times[:34] + times[39:]])
    assert "--skip-gaps" in imported("pv", text).error
    done = imported("pv", text, "--skip-gaps")
    assert done.table.groupby("price")["pv_kw"].sum().to_dict() == {1: 12, 3: 36}
    assert "2024-06-02" in done.warnings


def test_energy_and_power_are_not_confused_by_a_unit(imported):
    quarters = [(f"{at // 4}:{at % 4 * 15:02}", 1 + at % 2) for at in range(96)]
    energy = rows("time,pv (kWh)", quarters)
    assert "Leave --unit out" in imported("pv", energy, "--unit kW").error
    assert "the file says kW" in imported("pv", rows(PV, quarters), "--unit kWh").warnings


@pytest.mark.slow
@pytest.mark.parametrize("header", ["time (-03)", "time from start to end (UTC-3)"])
def test_a_header_states_its_offset(imported, header):
    text = rows(f"{header},price (BRL/kWh)", [(t, t.hour) for t in hours("2024-06-02")])
    done = imported("prices", text, "--timezone America/Sao_Paulo")
    assert list(done.table["price"]) == list(range(24))


@pytest.mark.parametrize("steps", [(60, 15), (15, 60)])
def test_the_step_may_change_within_a_file(imported, steps):
    times = [
        t
        for day, m in zip((1, 2), steps, strict=True)
        for t in hours(f"2024-06-0{day}", 1440 // m, m)
    ]
    lengths = [m for m in steps for _ in range(1440 // m)]
    lines = [(t, DAY_OF[t.hour] * m / 60 + m / 600) for t, m in zip(times, lengths, strict=True)]
    done = imported("pv", rows("time,pv (kWh)", lines), "--day 2024-06-01..2024-06-02")
    assert list(done.table["pv_kw"]) == pytest.approx([kw + 0.1 for kw in DAY_OF] * 2)
    assert "Filled" not in done.answer["summary"]


TOTALS = [0, *accumulate(DAY_OF)][:24]


@pytest.mark.parametrize(
    ("unit", "reading"),
    [
        ("kW", lambda t: DAY_OF[t.hour] or ""),  # asleep at night
        ("W", lambda t: -1000 * DAY_OF[t.hour] + 3 * (t.hour < 4)),
        ("", lambda t: f"{DAY_OF[t.hour]} kW"),
        ("Wh", lambda t: 1000 * DAY_OF[t.hour]),
        ("kWh", lambda t: TOTALS[t.hour]),  # starts again each midnight
        ("kWh", lambda t: TOTALS[t.hour] if 6 <= t.hour <= 18 else ""),
        ("kWh", lambda t: 0 if t.hour == 2 else 900 + t.day * sum(DAY_OF) + TOTALS[t.hour]),
        ("kWh", lambda t: -900 - t.day * sum(DAY_OF) - TOTALS[t.hour]),
    ],
)
def test_each_way_to_log_pv_gives_the_same_power(imported, unit, reading):
    text = rows(f"time,pv ({unit})", [(t, reading(t)) for t in hours("2024-06-01", 72)])
    table = imported("pv", text, "--day 2024-06-01..2024-06-03").table
    assert list(table["pv_kw"]) == pytest.approx(DAY_OF * 3)


def test_an_outage_from_the_afternoon_is_no_night(imported):
    error = imported("pv", rows(PV, [(t, DAY_OF[t.hour]) for t in hours("2024-06-01")[:15]])).error
    assert "from 15:00" in error and "--fill-min" not in error


def test_a_meter_under_snow_is_still_a_meter(imported):
    text = rows("time,pv (kWh)", [(t, 4000 + (t.hour > 12)) for t in hours("2024-01-14")])
    assert list(imported("pv", text).table["pv_kw"]) == [0] * 12 + [1] + [0] * 11


def test_a_load_keeps_its_sign(imported):
    text = rows(PV, [(t, -DAY_OF[t.hour]) for t in hours("2024-06-01")])
    assert list(imported("pv", text, "--as base_kw").table["base_kw"]) == [-kw for kw in DAY_OF]


@pytest.mark.slow(keep="very high|midnight")
@pytest.mark.parametrize(
    ("kind", "header", "value", "warning"),
    [
        ("prices", PRICE, lambda h: 31, "very high"),
        ("prices", "time,price (EUR/MWh)", lambda h: 0.3, "Check the unit"),
        ("prices", PRICE, lambda h: 9999 if h == 5 else 0.3, "05:00"),
        ("prices", "time,price (JPY/kWh)", lambda h: 31, None),
        ("pv", PV, lambda h: DAY_OF[h - 9], "midnight"),
        ("pv", PV, lambda h: DAY_OF[(h + 4) % 24], "not noon"),
        ("pv", PV, lambda h: DAY_OF[h], None),
    ],
)
def test_an_implausible_value_gets_a_warning(imported, kind, header, value, warning):
    done = imported(kind, rows(header, [(t, value(t.hour)) for t in hours("2024-06-01")]))
    assert warning in done.warnings if warning else not done.warnings
    assert list(done.answer["summary"])[:6] == ["Columns", "Unit", "Zone", "Span", "Step", "Range"]


@pytest.mark.slow(keep="lines[03]")
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ([(t, 8) for t in hours("2024-06-01 15:00", 40)], ""),
        ([(t, 24) for t in hours("2024-06-01", 16, 180)], ""),
        ([(t, 8) for t in hours("2024-06-01 01:00", 48)], "--ending"),
        ([(t, 5000 + 2 * at) for at, t in enumerate(hours("2024-06-01 07:05", 200, 15))], ""),
        ([(f"{hour}", 8) for hour in range(1, 25)], ""),
        ([("00:00-06:00", 48), ("06:00-24:00", 144)], ""),
    ],
)
def test_counts_are_spread_over_the_time_that_they_cover(imported, lines, options):
    done = imported("swaps", rows("time,n", lines), f"--weight n --period-min 15 {options}")
    assert list(done.table["swaps"]) == pytest.approx([2] * 96)


def test_the_first_and_last_day_of_a_log_count_in_part(imported):
    text = rows("time", [[t] for t in hours("2024-06-01 14:07", 3 * 45, 20)])
    assert list(imported("swaps", text).table["swaps"]) == pytest.approx([3] * 24)


def test_a_quiet_night_is_no_part_day(imported):
    text = rows("time", [[t] for day in (1, 2, 3) for t in hours(f"2024-06-0{day} 08:10", 24, 20)])
    assert list(imported("swaps", text).table["swaps"]) == [0] * 8 + [3] * 8 + [0] * 8


@pytest.mark.parametrize("kind", ["swaps", "orders"])
def test_a_log_needs_times_of_day(imported, kind):
    assert "no time of day" in imported(kind, "time,soc\n2024-06-01,0.2\n2024-06-01,0.3").error


SPRING = [t for t in hours("2024-03-30", 72) if (t.day, t.hour) != (31, 2)]
COLUMNS = {
    "prices": (rows(PRICE, [(t, t.day) for t in SPRING]), "--day 2024-03-30..2024-04-01"),
    "pv": (
        rows(PV, [(t, t.day * DAY_OF[t.hour]) for t in hours("2019-03-30", 72)]),
        "--day 2019-03-30..2019-04-01",
    ),
    "swaps": ("time\n2021-05-01 08:10\n2021-05-02 08:20\n2021-05-02 09:00", ""),
}


@pytest.mark.slow(keep="swaps-pv-prices")
@pytest.mark.parametrize("order", list(permutations(COLUMNS)), ids="-".join)
def test_days_of_different_years_meet_in_any_order(imported, order):
    done = [imported(kind, *COLUMNS[kind]) for kind in order]
    table = done[-1].table
    assert list(table["day"] + " " + table["period"]) == [f"{t:%Y-%m-%d %H:%M}" for t in SPRING]
    assert list(table["price"]) == [t.day for t in SPRING]
    assert list(table["pv_kw"]) == [t.day * DAY_OF[t.hour] for t in SPRING]
    assert list(table["swaps"]) == [{8: 1, 9: 0.5}.get(t.hour, 0) for t in SPRING]
    assert any("matched by month and day" in each.warnings for each in done)


def test_a_mean_day_is_not_written_as_what_happened(cli):
    Path("log.csv").write_text("time\n2024-03-30 08:10\n2024-04-01 09:20\n", encoding="utf-8")
    done = cli("import", "swaps", "log.csv", "days.csv", "--as", "actual_swaps")
    assert done.code == 2 and "--day FIRST..LAST" in done.err and not Path("days.csv").exists()


def test_a_column_takes_the_tables_days(imported):
    imported("prices", *COLUMNS["prices"])
    done = imported("pv", COLUMNS["pv"][0], "--as actual_pv_kw")
    assert list(done.table["actual_pv_kw"]) == [t.day * DAY_OF[t.hour] for t in SPRING]
    assert "2019" in done.warnings
    log = "time\n2024-03-30 08:10\n2024-04-01 09:20\n2024-04-01 09:30"
    done = imported("swaps", log, "--as actual_swaps")
    assert list(done.table.groupby("day")["actual_swaps"].sum()) == [1, 0, 2]
    assert "2024-03-31" in done.warnings


@pytest.mark.slow(keep="2023")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--day 2023-03-30..2023-04-01", "has no row on 2023-03-30"),
        ("--day 2024-03-30..2024-03-31", "Give --day the table's dates"),
        ("--day 2024-04-01..2024-03-30", "the earlier first"),
        ("--period-min 30", "--period-min"),
        ("--as day", "--as day"),
    ],
)
def test_a_column_that_does_not_fit_changes_nothing(imported, options, cause):
    before = (first := imported("prices", *COLUMNS["prices"])).out.read_text()
    assert cause in imported("prices", COLUMNS["prices"][0], f"--as other {options}").error
    assert first.out.read_text() == before


@needs_shared
@pytest.mark.slow
def test_a_month_of_public_exports_takes_three_commands(imported):
    def run(kind, name, options):
        return imported(kind, (SHARED / "data" / name).read_text(encoding="utf-8"), options)

    month = "--day 2017-10-01..2017-10-31"
    run("prices", "prices/entsoe_day_ahead_DE-AT-LU_2017.csv", f"--time MTU --value Day {month}")
    run("pv", "pv/pvwatts_hourly.csv", "--time Month --time Day --time Hour --value AC")
    table = run("swaps", "desl_fast_charging/Session_data.csv", "--time Arrival").table
    assert table.shape == (31 * 24 + 1, 5) and not table.isna().any(axis=None)
