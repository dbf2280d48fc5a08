import pytest

KNOWN = {  # verdicts that rest on a proof or on the definition, and not on a seed
    "wu-2017": {"The best lowest stock is 9": "held", "Its plan is optimal": "failed"},
    "zhang-2022": {
        "Its assignment serves each zone once": "failed",
        "Its yearly cost": "cannot be tested",
    },
    "liu-2018": {"Income rises as demand doubles and triples": "held"},
    "liu-2019": {"The cost rises with beta (0.8; 0.9; 0.95; 0.99)": "held"},
    "wang-2019": {
        "Profit rises from the pessimistic to the optimistic scenario (millions)": "held"
    },
}


@pytest.mark.slow(keep="liu-2019")
@pytest.mark.parametrize("paper", KNOWN)
def test_the_quick_run_gives_each_claim_a_verdict(cli, paper):
    rows = cli("reproduce", paper, "--out", "out", "--json").json["rows"]
    assert {row["claim"]: row["verdict"] for row in rows}.items() >= KNOWN[paper].items()
    assert all(row["paper"] and (row["ours"] or row["exact"]) for row in rows)
