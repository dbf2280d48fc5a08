import pytest

# Two facilities (capacity, fixed cost) and three customers of demand 4, 4 and 2.
HOLMBERG = "2 3\n6 10\n6 20\n4. 4. 2.\n1 2 3\n8 5 9\n\0\0junk"
DIAZ = "2 3\n6 6\n10.0 20.0\n4 4 2\n1 8\n2 5\n3 9\n"
ORLIB = " 2 3\n 6 10.\n 6 20.\n 4\n 1 8\n 4\n 2 5\n 2\n 3 9\n"


@pytest.mark.parametrize(
    ("text", "optimum"),
    [(HOLMBERG, 10 + 20 + 1 + 5 + 3), (DIAZ, 10 + 20 + 1 + 5 + 3), (ORLIB, 10 + 1 + 2 + 3)],
)
def test_each_layout_is_detected_and_keeps_its_objective(cli, tmp_path, text, optimum):
    (tmp_path / "file").write_text(text)
    assert cli("import", "facility-location", "file", "case").code == 0
    assert cli("solve", "case", "--json", "--out", "out").json["objective"] == pytest.approx(
        optimum
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "counts of facilities and customers"),
        (ORLIB[:-3], "need 15 numbers, and the file has 14"),
        (ORLIB.replace("20.", "x"), "line 3: 'x' is not a number"),
        (ORLIB.replace("\n", " "), "--layout"),
        ("6 3\n" + "5 5 5\n" * 11, "--layout"),  # which may be Diaz's, in lines of three
        (HOLMBERG.replace("2.", "0."), "line 4: customer 3 has no demand"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_written(cli, tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    ran = cli("import", "facility-location", "file", "case")
    assert ran.code == 2
    assert message in ran.err
    assert not (tmp_path / "case").exists()


def test_the_layout_can_be_named(cli, tmp_path):
    (tmp_path / "file").write_text(ORLIB.replace("\n", " "))
    assert cli("import", "facility-location", "file", "case", "--layout", "orlib").code == 0
    assert cli("solve", "case", "--json").json["objective"] == pytest.approx(16)
