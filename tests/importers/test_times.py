"""Times as exports write them: spellings, numbered periods, zones and clock changes."""

import datetime as dt
import json
import random
from itertools import pairwise
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import evplan
from evplan.tables.time_zones import zone_in
from tests.importers.exports import DAY_OF, hours, rows

BERLIN = ZoneInfo("Europe/Berlin")
HEADER = "time,price (EUR/kWh)"

# Each gives the cells of a time. Those in ZONED name an instant; those in LOCAL a wall time.
ZONED = {
    "iso": lambda t, end: [t.isoformat()],
    "java": lambda t, end: [f"{t.isoformat(timespec='minutes')}[{t.tzinfo}]"],
    "javascript": lambda t, end: [f"{t:%a %b %d %Y %H:%M:%S GMT%z} (Some Local Time)"],
    "http": lambda t, end: [f"{t.astimezone(dt.UTC):%a, %d %b %Y %H:%M:%S} GMT"],
    "go": lambda t, end: [f"{t:%Y-%m-%d %H:%M:%S.%f %z %Z}"],
    "apache": lambda t, end: [f"{t:%d/%b/%Y:%H:%M:%S %z}"],
    "basic": lambda t, end: [f"{t.astimezone(dt.UTC):%Y%m%dT%H%M%SZ}"],
    "pvgis": lambda t, end: [f"{t.astimezone(dt.UTC):%Y%m%d:%H%M}"],
    "seconds": lambda t, end: [t.timestamp()],
    "nanoseconds": lambda t, end: [int(t.timestamp()) * 10**9],
    "dotnet": lambda t, end: [f"/Date({t.timestamp() * 1000:.0f})/"],
    "interval": lambda t, end: [f"{t.isoformat()}/{end.isoformat()}"],
    "two ends": lambda t, end: [int(t.timestamp()), int(end.timestamp())],
}
LOCAL = {
    "plain": lambda t, end: [f"{t:%Y-%m-%d %H:%M}"],
    "american": lambda t, end: [f"{t:%b %d, %Y %I:%M}\u202f{t:%p}"],
    "unix": lambda t, end: [f"{t:%a %b %d %H:%M:%S %Y}"],
    "finnish": lambda t, end: [f"{t.day}.{t.month}.{t.year} {t.hour}.{t:%M}"],
    "french": lambda t, end: [f"{t:%d.%m.%Y}", f"{t:%Hh%M}"],
    "chinese": lambda t, end: [f"{t.year}年{t.month}月{t.day}日 {t.hour}时{t:%M}分"],
    "digits": lambda t, end: [f"{t:%Y%m%d%H%M}"],
    "military": lambda t, end: [f"{t:%Y%m%d}", int(f"{t:%H%M}")],
    "serial": lambda t, end: [
        round((t.replace(tzinfo=None) - dt.datetime(1899, 12, 30)) / dt.timedelta(1), 7)
    ],
    "parts": lambda t, end: [t.year, t.month, t.day, t.hour, t.minute],
    "entsoe": lambda t, end: [f"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"],
    "range": lambda t, end: [f"{t:%Y-%m-%d}", f"{t:%H:%M}-{end:%H:%M}"],
}
ZONES = [
    "Europe/Berlin", "Europe/Lisbon", "America/Chicago", "Australia/Adelaide", "Asia/Kathmandu",
    "America/Santiago", "Africa/Cairo", "America/St_Johns",
]  # fmt: skip
UNITS = {
    "prices": {"EUR/MWh": 1000, "öre/kWh": 100, "$ per kWh": 1, "c€/kWh": 100},
    "pv": {"W": 1000, "MW": 0.001, "kW": 1, "kWh": None},
}


def minutes_of(zone, first, days, step):
    """The instants of some local days, by the standard library alone."""
    start, end = (
        dt.datetime.combine(first + dt.timedelta(n), dt.time(), zone).timestamp() for n in (0, days)
    )
    return [dt.datetime.fromtimestamp(s, zone) for s in range(int(start), int(end) + 1, step * 60)]


def a_first_day(zone, rng):
    """Mostly one just before a clock change."""
    days = [dt.date(rng.choice([2019, 2024]), 1, 1) + dt.timedelta(n) for n in range(360)]
    offsets = [dt.datetime.combine(day, dt.time(12), zone).utcoffset() for day in sorted(days)]
    eves = [day for day, a, b in zip(sorted(days), offsets, offsets[1:], strict=False) if a != b]
    return rng.choice(eves if eves and rng.random() < 0.7 else days)


@pytest.mark.slow(keep=r"\[[0-2]\]")
@pytest.mark.parametrize("seed", range(300))
def test_a_known_series_is_read_back(imported, seed):
    rng = random.Random(seed)
    name, spell = [*(ZONED | LOCAL).items()][seed * 7 % len(ZONED | LOCAL)]
    zone, step = ZoneInfo(rng.choice(ZONES)), rng.choice([5, 15, 30, 60])
    kind, first = rng.choice(list(UNITS)), a_first_day(zone, rng)
    unit, per_one = rng.choice(list(UNITS[kind].items()))
    edges = minutes_of(zone, first, 3, step)
    values = [rng.randrange(1, 500) / 100 for _ in edges[1:]]
    marks = rng.choice(["--starting", "--ending", "--middle"])
    is_range = name in ("interval", "two ends", "entsoe", "range")
    if is_range or (marks == "--middle" and step < 30):
        marks = "--starting"
    shift = {"--starting": 0, "--middle": 30, "--ending": 60}[marks] * step
    lines = [
        [*spell(dt.datetime.fromtimestamp(t.timestamp() + shift, zone), end), f"{written:.6f}"]
        for t, end, value in zip(edges, edges[1:], values, strict=False)
        for written in [value * (per_one or step / 60) if unit != "kWh" else value * step / 60]
    ]
    names = [f"t{n}" for n in range(len(lines[0]) - 1)]
    frame = pd.DataFrame(lines[:: rng.choice([1, -1])], columns=[*names, f"value [{unit}] east"])
    options = f"--value value {marks} --day {first}..{first + dt.timedelta(2)} --period-min {step}"
    options += "".join(f" --time {each}" for each in names)
    options += f" --timezone {zone}" if name in ZONED else f" --file-timezone {zone}"

    table = imported(kind, frame.to_csv(index=False), options).table
    assert list(table.iloc[:, 2]) == pytest.approx(values, abs=2e-5), (name, zone, step, marks)
    assert list(table["day"]) == [str(t.date()) for t in edges[:-1]]
    assert list(table["period"]) == [f"{t:%H:%M}{' again' * t.fold}" for t in edges[:-1]]


@pytest.mark.slow(keep="numbers[0-4]-")
@pytest.mark.parametrize(
    ("day", "numbers", "more", "around"),
    [
        ("2024-10-27", range(1, 26), "", ["01:00", "02:00", "02:00 again"]),  # OMIE
        ("2024-10-27", range(25), "", ["01:00", "02:00", "02:00 again"]),
        ("2024-03-31", range(1, 24), "", ["01:00", "03:00", "04:00"]),
        ("2024-11-03", [1, 2, *range(2, 25)], "", ["01:00", "01:00 again", "02:00"]),  # ERCOT
        ("2024-03-10", [1, 2, *range(4, 25)], "", ["01:00", "03:00", "04:00"]),
        ("2024-11-03", [1, 2, 25, *range(3, 25)], "", ["01:00", "01:00 again", "02:00"]),
        ("2024-11-03", [1, 2, "02X", *range(3, 25)], "", ["01:00", "01:00 again", "02:00"]),
        ("2024-11-03", [f"{h:02}:00" for h in (1, 2, *range(2, 25))], "", ["01:00", "01:00 again"]),
        ("2024-03-10", [f"{h:02}:00" for h in (1, 2, *range(4, 25))], "", ["01:00", "03:00"]),
        ("2024-10-27", range(1, 51), "--period-min 30 --timezone Europe/London", ["00:30"]),
        ("2024-03-31", range(1, 93), "--period-min 15", ["00:15"]),
        ("2024-06-02", [f"H{q // 4 + 1}Q{q % 4 + 1}" for q in range(96)], "--period-min 15", []),
    ],
)
def test_numbered_periods_keep_their_order(imported, day, numbers, more, around):
    text = rows("date,hour,price", [(day, number, at) for at, number in enumerate(numbers)])
    table = imported("prices", text, f"--time date --time hour --unit /kWh {more}").table
    assert list(table["price"]) == list(range(len(numbers)))
    assert list(table["period"][1 : 1 + len(around)]) == around


def test_an_hour_and_its_quarter(imported):
    text = rows(
        "date,hour,part,price", [("2024-06-02", q // 4 + 1, q % 4 + 1, q) for q in range(96)]
    )
    options = "--time date --time hour --time part --unit 1 --period-min 15"
    assert list(imported("prices", text, options).table["price"]) == list(range(96))


def test_25_hours_on_a_day_with_no_clock_change_are_refused(imported):
    text = rows("date,hour,price", [("2024-06-02", hour, 1) for hour in range(1, 26)])
    assert "--file-timezone" in imported("prices", text, "--time date --time hour --unit 1").error


@pytest.mark.parametrize(
    ("day", "money", "periods"),
    [("2024-03-31", "EUR", 23), ("2024-03-24", "EUR", 24), ("2024-03-10", "USD", 23),
     ("2024-03-10", "EUR", 24)],
)  # fmt: skip
def test_an_absent_hour_is_a_clock_change_only_where_a_zone_has_one(imported, day, money, periods):
    text = rows(f"time,price ({money}/kWh)", [(t, 0.1) for t in hours(day) if t.hour != 2])
    assert len(imported("prices", text).table) == periods


@pytest.mark.slow(keep="Ortszeit|MTU|UTC|SETTLEMENT")
@pytest.mark.parametrize(
    ("header", "suffix", "options", "first"),
    [
        ("Ortszeit", "", "--timezone Europe/Berlin", 24),
        ("MTU (CET/CEST)", "", "--timezone Europe/London", 25),
        ("datetime_beginning_ept", "", "--timezone America/Chicago", 25),
        ("HourUTC", "", "--timezone Europe/Berlin", 22),
        ("Time (UTC+8)", "", "--timezone Asia/Tokyo", 23),
        ("time", " CST", "--timezone Asia/Shanghai", 24),
        ("time", " PDT", "--timezone America/Denver", 23),
        ("time", "", "--file-timezone UTC --timezone Europe/Berlin", 22),
        ("time", "", "--file-timezone UTC+1 --timezone Europe/Berlin", 23),
        ("time", "Z", "--file-timezone Europe/Berlin", 24),
        ("SETTLEMENTDATE", "", "", 25),
        ("Interval End", "", "--starting", 24),
    ],
)
def test_the_zone_comes_from_the_file_or_the_user(imported, header, suffix, options, first):
    times = enumerate(hours("2024-06-01", 72))
    text = rows(f"{header},price", [(f"{t}{suffix}", at) for at, t in times])
    table = imported("prices", text, f"--time '{header}' --unit 1 --day 2024-06-02 {options}").table
    assert list(table["price"]) == list(range(first, first + 24))


@pytest.mark.slow(keep="EST|IST")
@pytest.mark.parametrize(
    ("suffix", "options"),
    [(" EST", "--timezone America/New_York"),
     (" IST", "--timezone Europe/Berlin"), ("+02:00", "--file-timezone Asia/Tokyo")],
)  # fmt: skip
def test_times_are_never_moved_on_a_guess(imported, suffix, options):
    text = rows(HEADER, [(f"{t}{suffix}", 0.1) for t in hours("2024-06-01", 72)])
    assert "--file-timezone" in imported("prices", text, f"--day 2024-06-02 {options}").error


def test_times_with_no_zone_are_converted_from_utc_with_a_warning(imported):
    text = rows(HEADER, [(t, at / 100) for at, t in enumerate(hours("2024-06-01", 72))])
    done = imported("prices", text, "--day 2024-06-02 --timezone Europe/Berlin")
    assert done.table["price"][0] == 0.22 and "were taken as UTC" in done.warnings


def test_a_clock_change_shows_that_times_are_local(imported):
    times = minutes_of(BERLIN, dt.date(2024, 10, 27), 1, 60)[:-1]
    text = rows(HEADER, [(f"{t:%Y-%m-%d %H:%M}", at) for at, t in enumerate(times)])
    table = imported("prices", text, "--timezone Europe/Berlin").table
    assert list(table["price"]) == list(range(25))


def test_a_zone_may_have_a_column_of_its_own(imported):
    times = minutes_of(ZoneInfo("America/New_York"), dt.date(2024, 11, 3), 1, 60)[:-1]
    lines = sorted((f"{t:%Y-%m-%d %H:%M}", f"{t:%Z}", at) for at, t in enumerate(times))[::-1]
    table = imported("prices", rows("time,zone,price", lines), "--time time --time zone --unit 1")
    assert list(table.table["price"]) == list(range(25))


def test_a_year_in_winter_time_follows_the_local_clock(imported):
    lines = [(t.month, t.day, t.hour, DAY_OF[t.hour]) for t in hours("2023-06-01", 72)]
    options = "--time Month --time Day --time Hour --day 2030-06-02"
    zones = "--file-timezone UTC+1 --timezone Europe/Berlin"
    table = imported("pv", rows("Month,Day,Hour,pv (kW)", lines), f"{options} {zones}").table
    assert list(table["pv_kw"]) == [0, *DAY_OF[:-1]]


def test_orders_in_a_repeated_hour_keep_their_real_distance(imported):
    times = ["01:30", "02:40", "02:10", *(f"{hour}:00" for hour in range(4, 14))]
    text = rows("time,soc", [(f"2024-10-27 {time}", 0.2) for time in times])
    table = imported("orders", text, "--file-timezone Europe/Berlin").table
    assert list(table["arrival_min"][:4]) == [90, 160, 190, 300]


PIECES = [
    "2024-03-31", "31.03.2024", "10/27/2024", "0001-01-01", "9999-12-31", "2024", "Mar", "T", " ",
    "02:00", "24:00", "47:59", "2", "25", "0", ":", "-", " - ", "/", "Z", "+02:00", "-99:00",
    " CET", " EDT", " pm", "1711846800", "45382.5", "1e99", "9" * 25, "PT1H", ".", "h",
    "年", "٣", "²",
]  # fmt: skip
UNIT_PIECES = [
    "kW",
    "kWh",
    "h",
    "/",
    "EUR",
    "ct",
    "(",
    ")",
    "[",
    " ",
    "M",
    "per",
    "_",
    "1e9",
    "-",
    "¢",
]
OPTIONS = [
    "--timezone Europe/Berlin", "--file-timezone America/Santiago", "--ending", "--middle",
    "--day 2024-03-31", "--day 2024-03-30..2024-04-01", "--day 9999-12-31", "--period-min 15",
    "--fill-min 9999", "--dates day-first", "--time other", "--cumulative",
    "--file-timezone UTC+14",
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("batch", range(40))
def test_any_times_and_units_give_a_table_or_an_input_error(imported, batch):
    for seed in range(batch * 15, batch * 15 + 15):
        rng = random.Random(seed)

        def noise(pieces, rng=rng):
            return "".join(rng.choices(pieces, k=rng.randint(1, 4)))

        spell = rng.choice([*(ZONED | LOCAL).values(), lambda t, end: [f"{t:%H:%M}"]])
        spell = rng.choice(
            [spell, spell, lambda t, end: [t.date(), t.hour + 1], lambda t, end: [t.hour]]
        )
        edges = minutes_of(BERLIN, dt.date(2024, 3, 31), 1, rng.choice([30, 60, 420]))
        share = rng.choice([0, 0.05, 0.5, 1])
        lines = [
            [noise(PIECES) if rng.random() < share else c for c in [*spell(t, end), ""][:2]]
            + [rng.choice([at, at, at, 0, -1, "", 1e15])]
            for at, (t, end) in enumerate(pairwise(edges))
        ][: rng.choice([1, 2, 99, 99, 99])]
        kind = rng.choice(["prices", "pv", "swaps", "orders"])
        usual = "EUR/kWh" if kind == "prices" else rng.choice(["kW", "kWh"])
        unit = noise(UNIT_PIECES) if rng.random() < 0.2 else usual
        text = pd.DataFrame(lines, columns=["time", "other", f"v ({unit})"]).to_csv(index=False)
        value = {"swaps": rng.choice(["--weight v", ""]), "orders": "--soc v"}.get(
            kind, "--value v"
        )
        options = " ".join(["--time time", value, *rng.sample(OPTIONS, rng.randint(0, 2))])
        done = imported(kind, text, options, out=f"{seed}.csv")
        assert done.error or not done.table.isna().any(axis=None), seed


@pytest.mark.parametrize(
    ("header", "minutes"),
    [
        ("time (Etc/GMT-1)", 60),
        ("time [Etc/GMT+5]", -300),
        ("time_etc/gmt-10", 600),
        ("Time US/Eastern", -240),
        ("time (EST5EDT)", -240),
        ("time (America/Port-au-Prince)", -240),
        ("time_Europe/Berlin_start", 120),
        ("time (utc+1)", 60),
        ("time (UTC + 1)", 60),
        ("time (UTC\u22125)", -300),
        ("time (UTC+5.5)", 330),
        ("time (GMT+5.30)", 330),
        ("time (UTC+0545)", 345),
        ("Date/Time UTC - 5 min", 0),
    ],
)
def test_a_header_names_its_zone_in_full(header, minutes):
    zone = zone_in([header], None).zone
    assert zone.utcoffset(dt.datetime(2024, 6, 1)) == dt.timedelta(minutes=minutes)


@pytest.mark.parametrize(
    ("header", "suffix", "first"),
    [("time (Etc/GMT-1)", "", 25), ("time", " Etc/GMT+5", 19), ("time,zone", ",Etc/GMT-10", 34),
     ("time", " Europe/Paris", 26), ("time", " US/Pacific", 17)],
)  # fmt: skip
def test_a_named_zone_keeps_each_instant(imported, header, suffix, first):
    lines = [f"{t}{suffix},{at}" for at, t in enumerate(hours("2024-06-01", 72))]
    options = " ".join(f"--time '{name}'" for name in header.split(","))
    options += " --unit 1 --day 2024-06-02 --timezone UTC"
    done = imported("prices", "\n".join([f"{header},price", *lines]), options)
    assert done.table["price"][0] == first


def test_a_feed_may_state_a_fixed_zone(imported):
    prices = [{"time": str(t), "price": at} for at, t in enumerate(hours("2024-06-01", 72))]
    text = json.dumps({"timezone": "Etc/GMT-1", "prices": prices})
    assert imported("prices", text, "--unit 1 --day 2024-06-02 --timezone UTC").table.price[0] == 25


@pytest.mark.parametrize("zone", ["IST", "Europe/Frankfurt", "UTC+25", "Etc/GMT-15"])
def test_a_header_with_an_unknown_zone_is_not_taken_as_utc(imported, zone):
    text = rows(f"time ({zone}),price", [(t, at) for at, t in enumerate(hours("2024-06-01", 72))])
    options = "--unit 1 --day 2024-06-02"
    assert f"'{zone}'" in imported("prices", text, f"{options} --timezone UTC").error
    assert imported("prices", text, options).table["price"][0] == 24


def test_a_zone_word_beside_gmt_is_not_taken_as_gmt(imported):
    times = minutes_of(ZoneInfo("Europe/Dublin"), dt.date(2024, 10, 27), 1, 60)[:-1]
    text = rows("time,price", [(f"{t:%Y-%m-%d %H:%M %Z}", at) for at, t in enumerate(times)])
    assert "'IST'" in imported("prices", text, "--unit 1 --timezone Europe/Berlin").error
    table = imported("prices", text, "--unit 1 --timezone Europe/Dublin").table
    assert list(table["price"]) == list(range(25))


def clock_workbook(header, lines, epoch=WINDOWS_EPOCH):
    """The second column holds parts of a day, shown as clock times."""
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(header)
    for number, line in enumerate(lines, start=2):
        book.active.append(line)
        book.active.cell(number, 2).number_format = "[$-en-US]hh:mm"
    book.save("in.xlsx")


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
@pytest.mark.parametrize(
    ("header", "time", "order"),
    [
        ("Hour ending", lambda n: n % 24 + 1, 1),
        ("Hour ending", lambda n: n % 24 + 1, -1),
        ("Hour ending", lambda n: n + 1, 1),  # filled down, so that it runs on past 24:00
        ("Hour", lambda n: n, 1),
    ],
)
def test_midnight_in_a_workbook_keeps_its_day(cli, epoch, header, time, order):
    lines = [[dt.date(2025, 6, 11 + n // 24), time(n) / 24, n] for n in range(48)]
    clock_workbook(["Date", header, "price"], lines[::order], epoch)
    options = "--time Date --time Hour --unit 1 --day 2025-06-11..2025-06-12"
    assert cli("import", "prices", "in.xlsx", "out.csv", *options.split()).code == 0
    assert list(pd.read_csv("out.csv")["price"]) == list(range(48))


def test_arrivals_in_a_workbook_may_run_past_midnight(cli):
    lines = [[at, hour / 24, 0.5] for at, hour in enumerate([23.5, 24, 24.25])]
    clock_workbook(["order", "arrival_min", "soc"], lines)
    orders = evplan.load("wu-2017-table-3", orders="in.xlsx").orders
    assert list(orders["arrival_min"]) == [1410, 1440, 1455]
