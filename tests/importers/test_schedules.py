"""Tariffs whose rates depend on the day of the week, the month or the season."""

import pytest

from tests.importers.exports import DAY_OF, rows

RANGES = "--time From --time To"
FRIDAY_AND_SATURDAY = "--day 2025-06-13..2025-06-14"
PEAKED = [1] * 7 + [3] * 15 + [1] * 2
FLAT = [2] * 24


def tariff(header, peaked, flat):
    lines = [f"{peaked};07:00;22:00;3", f"{peaked};22:00;07:00;1", f"{flat};00:00;24:00;2"]
    return "\n".join([f"{header};From;To;Price (EUR/kWh)", *lines])


@pytest.mark.parametrize(
    ("header", "peaked", "flat"),
    [
        ("Days", "Mon-Fri", "Sat-Sun"),
        ("Applies", "Weekdays", "weekend"),
        ("Applies", "Monday to Friday", "Saturdays & Sundays"),
        ("Tage", "Mo.\u2013Fr.", "Sa, So"),
        ("Days", "Sun-Tue, Fri", "Wed/Thu/Sat"),
        ("Days", "Fri", "Sat"),
        ("Days", '["Thu", "Fri"]', '["Sat"]'),
        ("Band", "Weekday peak", "Weekend rate"),
        ("Day of week", "1-5", "6-7"),
        ("is_weekend", "False", "True"),
        ("From day;To day", "Mon;Fri", "Sat;Sun"),
        ("Days;Band", "Mon-Fri;A", "Sat-Sun;Weekend saver"),
        ("Dates", "1 Oct - 13 Jun", "14 Jun - 30 Sep"),
        ("Zeitraum", "01.10.-13.06.", "14.06.-30.09."),
        ("Valid from;Valid to", "2025-01-01;2025-06-13", "2025-06-14;"),
    ],
)
def test_each_day_gets_its_own_rows(imported, header, peaked, flat):
    done = imported("prices", tariff(header, peaked, flat), f"{RANGES} {FRIDAY_AND_SATURDAY}")
    assert list(done.table["price"]) == PEAKED + FLAT


@pytest.mark.parametrize(
    ("header", "peaked", "flat"),
    [
        ("Months", "Oct-May", "Jun-Sep"),
        ("Month", "1-5,10-12", "6,7,8,9"),
        ("Season", "Winter (Oct-May)", "Summer (June to September)"),
        ("Season;Months", "Low;Oct-May", "High;Jun-Sep"),
        ("Start month;End month", "10;5", "6;9"),
        ("Months;Days", "May;all", "June;Sat-Sun"),
    ],
)
def test_each_month_gets_its_own_rows(imported, header, peaked, flat):
    done = imported(
        "prices", tariff(header, peaked, flat), f"{RANGES} --day 2025-05-31..2025-06-01"
    )
    assert list(done.table["price"]) == PEAKED + FLAT


@pytest.mark.parametrize("time", ["--time From", "--time Days --time From"])
def test_a_list_of_changes_is_not_merged_into_one_day(imported, time):
    text = "Days,From,Price (EUR/kWh)\nMon-Fri,07:00,3\nMon-Fri,22:00,1\nSat-Sun,00:00,2"
    done = imported("prices", text, f"{time} {FRIDAY_AND_SATURDAY}")
    assert list(done.table["price"]) == PEAKED + FLAT


def test_the_days_are_those_of_the_files_clock(imported):
    options = f"{RANGES} --day 2025-06-14 --file-timezone UTC --timezone Europe/Berlin"
    done = imported("prices", tariff("Days", "Mon-Fri", "Sat-Sun"), options)
    assert list(done.table["price"]) == [1, 1] + [2] * 22


def test_a_tariff_takes_the_days_of_the_table(imported):
    pv = rows("time,pv (kW)", ((f"{h}:00", kw) for h, kw in enumerate(DAY_OF)))
    imported("pv", pv, "--day 2025-03-28..2025-03-30 --file-timezone Europe/Berlin")
    done = imported("prices", tariff("Days", "Mon-Fri", "Sat-Sun"), RANGES)
    assert list(done.table["price"]) == PEAKED + FLAT + FLAT[1:]


def test_a_profile_for_each_month_with_hours_across_the_top(imported):
    lines = [("May", *DAY_OF), ("June", *(2 * kw for kw in DAY_OF))]
    text = rows(",".join(["Month", *map(str, range(24))]), lines)
    done = imported("pv", text, "--time Month --unit kW --day 2025-06-01")
    assert list(done.table["pv_kw"]) == [2 * kw for kw in DAY_OF]


@pytest.mark.parametrize(
    ("cells", "options", "cause"),
    [
        (("Days", "Mon-Fri", "Sat-Sun"), "", "days of the week, such as Mon-Fri and Sat-Sun"),
        (("Days", "Mon-Fri", "Sun"), FRIDAY_AND_SATURDAY, "no row applies on Saturday 2025-06-14"),
        (("Days", "all", "Sat"), FRIDAY_AND_SATURDAY, "the rows for Saturday 2025-06-14"),
        (("Days", "not Sat", "Sat"), FRIDAY_AND_SATURDAY, "row 2, column 'Days'"),
        (("Days", "Mon-Fri", ""), FRIDAY_AND_SATURDAY, "row 4, column 'Days'"),
        (("Thu;Fri;Sat", "1;1;0", "0;0;1"), FRIDAY_AND_SATURDAY, "differ by days of the week"),
        (("Day type", "A", "B"), FRIDAY_AND_SATURDAY, "which days 'A' means"),
        (("Name", "Winter", "Summer"), FRIDAY_AND_SATURDAY, "which days 'Winter' means"),
        (("Days", "Summer weekdays", "weekend"), FRIDAY_AND_SATURDAY, "'Summer weekdays' means"),
        (("Valid from", "2025-01-01", "2025-06-14"), FRIDAY_AND_SATURDAY, "'Valid from'"),
        (("Date;Day", "2025-06-06;Fri", "2025-06-07;Sat"), FRIDAY_AND_SATURDAY, "holds dates"),
    ],
)
def test_a_doubt_about_the_days_is_refused(imported, cells, options, cause):
    assert cause in imported("prices", tariff(*cells), f"{RANGES} {options}").error


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["robocze,07:00,3", "robocze,22:00,1", "wolne,00:00,2"], "row 4, column 'Dni'"),
        (["a,07:00,3", "a,22:00,1", "a,Weekend,2"], "row 4, column 'Od'"),
        (["Mon-Fri,07:00,3", "Mon-Fri,22:00,1"], "no row applies on Saturday"),
    ],
)
def test_a_list_of_changes_in_doubt_is_refused(imported, lines, cause):
    text = "\n".join(["Dni,Od,Price (EUR/kWh)", *lines])
    assert cause in imported("prices", text, f"--time Od {FRIDAY_AND_SATURDAY}").error


def test_a_rate_for_all_day(imported):
    lines = [("Mon-Fri", "07:00-22:00", 3), ("Mon-Fri", "22:00-07:00", 1), ("Sat", "All day", 2)]
    text = rows("Days,time,Price (EUR/kWh)", lines)
    assert list(imported("prices", text, FRIDAY_AND_SATURDAY).table["price"]) == PEAKED + FLAT


def test_numbered_months_beside_numbered_hours(imported):
    text = rows("Month,Hour,Price (EUR/kWh)", ((m, h, m) for m in range(1, 13) for h in range(24)))
    done = imported("prices", text, "--time Month --time Hour --day 2025-02-01")
    assert list(done.table["price"]) == FLAT


def test_one_kind_of_day_can_be_chosen(imported):
    text = tariff("Season", "Winter", "Summer")
    assert list(imported("prices", text, f"{RANGES} --where Season=Summer").table["price"]) == FLAT
    options = f"{RANGES} --where Days=Mon-Fri --day 2025-06-14 --replace"
    done = imported("prices", tariff("Days", "Mon-Fri", "Sat-Sun"), options)
    assert list(done.table["price"]) == PEAKED
    assert "also used on Saturday" in done.warnings


def test_holidays_get_a_warning(imported):
    text = tariff("Days", "Mon-Fri except holidays", "Sat, Sun and public holidays")
    done = imported("prices", text, f"{RANGES} {FRIDAY_AND_SATURDAY}")
    assert list(done.table["price"]) == PEAKED + FLAT
    assert "holidays" in done.warnings


def test_a_column_of_weekday_rates_is_not_laid_on_a_weekend_in_silence(imported):
    text = "From,Weekday (EUR/kWh),Weekend (EUR/kWh)\n07:00,3,2\n22:00,1,4"
    done = imported("prices", text, f"--time From --value Weekday {FRIDAY_AND_SATURDAY}")
    assert list(done.table["price"]) == PEAKED * 2
    assert "also used on Saturday" in done.warnings


@pytest.mark.parametrize("names", [("Day", "Night"), ("Peak", "Off-peak"), ("SA", "SA"), (1, 2)])
@pytest.mark.parametrize("header", ["Day/night", "Voltage", "Monthly fee"])
def test_other_columns_do_not_make_a_schedule(imported, header, names):
    text = "{},From,Price (EUR/kWh)\n{},07:00,3\n{},22:00,1".format(header, *names)
    done = imported("prices", text, "--time From --day 2025-06-13")
    assert list(done.table["price"]) == PEAKED
    assert "also used" not in done.warnings
