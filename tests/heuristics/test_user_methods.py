"""A user's function goes wherever a method's name does."""

import random
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deap import algorithms, tools

import evplan
from evplan import heuristics
from evplan.heuristics.population import global_random
from evplan.models import PROBLEMS

EXAMPLES = Path(__file__).parents[2] / "examples"
WU, CITY = "wu-2017-table-3", "synthetic-15-zones"
CASES = {name: (each.case, None) for name, each in PROBLEMS.items()} | {
    "rules": (CITY, EXAMPLES / "rules/fairness.py"),
    "own problem": (EXAMPLES / "depot", EXAMPLES / "depot/model.py"),
}


def stock(search):
    toolbox = search.toolbox()
    toolbox.register("mate", tools.cxTwoPoint)
    algorithms.eaSimple(toolbox.population(n=20), toolbox, 0.7, 0.3, 10**6, verbose=False)


@pytest.mark.slow(keep="eaSimple")
@pytest.mark.parametrize("loop", ["eaSimple", "eaMuPlusLambda"])
@pytest.mark.parametrize("case", CASES)
def test_deaps_own_algorithms_run_on_the_toolbox(case, loop):
    (instance, model), best, logs = CASES[case], tools.HallOfFame(2), []

    def method(search):
        toolbox, stats = search.toolbox(), tools.Statistics(lambda each: each.fitness.values[1])
        stats.register("mean", np.mean)
        sizes = (20, 30) if loop == "eaMuPlusLambda" else ()
        arguments = toolbox.population(n=20), toolbox, *sizes, 0.6, 0.4, 8
        logs.append(getattr(algorithms, loop)(*arguments, stats, best, verbose=False)[1])

    result = evplan.solve(instance, method, model=model)
    assert (result.method, result.stopped_by, len(logs[0])) == ("method", "generations", 9)
    assert best[0].fitness.values == pytest.approx((0, result.objective), rel=1e-2)
    assert best[0].fitness >= best[1].fitness and logs[0][0]["mean"] != logs[0][-1]["mean"]
    assert result.evaluations >= sum(logs[0].select("nevals"))


def test_the_toolbox_scores_a_generation_in_one_batch_with_valid_plans_first():
    def method(search):
        toolbox, sizes, evaluate = search.toolbox(), [], search.evaluate
        search.evaluate = lambda genomes: sizes.append(len(genomes)) or evaluate(genomes)
        slow, fast = both = toolbox.population(n=2)
        ends = (
            toolbox.set_genes(slow, search.encoding.low),
            toolbox.set_genes(fast, search.encoding.high),
        )
        for each, values in zip(ends, toolbox.map(toolbox.evaluate, both), strict=True):
            each.fitness.values = values
        assert sizes == [2] and sorted(each.fitness.values[0] > 0 for each in both) == [False, True]
        assert tools.selBest(both, 1)[0].fitness.values[0] == 0

    assert evplan.solve(evplan.load(WU, max_power_kw=460), method).status == "feasible"


OPERATORS = [name for name in heuristics.__all__ if name.startswith(("cx_", "mut_", "sel_"))]


@pytest.mark.slow(keep="(clusters|attractive|roulette)-synthetic-7x7")
@pytest.mark.parametrize("case", [CITY, "synthetic-7x7"])
@pytest.mark.parametrize("name", OPERATORS)
def test_a_papers_operator_can_be_registered_alone(name, case):
    def last_generation(name):
        def method(search):
            toolbox = search.toolbox()
            if name:
                tool = {"cx": "mate", "mut": "mutate", "sel": "select"}[name.partition("_")[0]]
                more = {tool: getattr(toolbox, tool)} if "adaptive" in name else {}
                toolbox.register(tool, getattr(heuristics, name), **more)
            first = toolbox.population(n=16)
            ends.append(
                algorithms.eaMuPlusLambda(first, toolbox, 16, 16, 0.5, 0.5, 3, verbose=False)
            )

        ends = []
        assert not evplan.solve(case, method, evaluations=5000).notes[1:]
        return ends[0][0]

    assert last_generation(None) != last_generation(name) == last_generation(name)


def swallows_errors(search):
    for _ in range(100):
        try:  # noqa: SIM105
            search.evaluate(search.encoding.sample(search.rng, 70))
        except BaseException:
            pass


def goes_round_the_search(search):
    while True:
        search.encoding.evaluate(search.encoding.sample(search.rng, 70))


@pytest.mark.parametrize("method", [stock, swallows_errors, goes_round_the_search])
def test_a_method_cannot_overspend_its_evaluations(method):
    result = evplan.solve(CITY, method, evaluations=150)
    assert (result.evaluations, result.stopped_by) == (150, "evaluations")


def test_a_method_that_never_looks_at_the_clock_is_stopped_and_keeps_its_plan():
    def sleeps(search):
        search.first_population(10)
        time.sleep(600)

    result = evplan.solve(WU, sleeps, time_limit=0.5)
    assert (result.stopped_by, result.status) == ("time-limit", "feasible")


def test_only_the_scorers_verdict_is_reported():
    def boasts(search):
        scored = search.evaluate(search.encoding.high + 7.3)
        scored.fitness[0].values, scored.genomes[:] = (0, -1e9), 0
        return {"objective": 1e9}

    result = evplan.solve(WU, boasts)
    assert result.objective == evplan.check(WU, result).objective < 10
    assert "clipped and rounded" in result.notes[0]
    assert evplan.solve(WU, lambda search: None).status == "no-plan"


def test_another_thread_cannot_shift_a_workers_random_numbers():
    def draws(disturbed):
        with global_random(1):
            first, other = random.random(), threading.Thread(target=lambda: random.random())
            if disturbed:
                other.start()
                other.join()
            return first, random.random()

    with ThreadPoolExecutor(1) as worker:
        assert worker.submit(draws, True).result() == draws(False)


def test_the_users_generators_are_seeded_and_put_back():
    random.seed(1)
    state, plans = (
        random.getstate(),
        [evplan.solve(CITY, stock, evaluations=99, seed=s).plan for s in (0, 0, 1)],
    )
    assert plans[0] == plans[1] != plans[2] and random.getstate() == state


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("ga[population]", "as NAME=VALUE"),
        ("ga[populaton=20]", "Did you mean 'population'"),
        ("ga[population=20", "Write it as"),
        ("gaa[population=20]", "Did you mean 'ga'"),
        ("mine.py", "mine.py:my_ga"),
        ("none.py:plain", "no such file"),
        ("mine.py:plan", "Did you mean 'plain'"),
        ("mine.py:plain[size=5]", "'size': not known"),
        ("mine.py:short", "mine.py, line 2: a genome has 15 genes, and these are 2"),
    ],
)
def test_a_mistake_in_a_method_is_named(cli, method, words):
    Path("mine.py").write_text(
        "def short(search):\n    search.evaluate([1, 2])\ndef plain(search): ..."
    )
    ran = cli("solve", WU, "--method", method)
    assert ran.code == 2 and words in ran.err


def test_a_variant_is_its_method_with_those_parameters():
    variant = evplan.solve(CITY, "ga[population=8, generations=2]")
    plain = evplan.solve(CITY, heuristics.ga, params={"population": 8, "generations": 2})
    assert (variant.method, plain.method) == ("ga[population=8, generations=2]", "ga")
    assert (variant.plan, variant.evaluations) == (plain.plan, 8 + 2 * 24)
    with pytest.raises(evplan.InputError, match="given again"):
        evplan.solve(CITY, "ga[population=8]", params={"population": 9})


def test_a_comparison_labels_rows_as_written_resumes_and_survives_an_error(cli):
    shutil.copy(EXAMPLES / "mine.py", "mine.py")
    with Path("mine.py").open("a") as file:
        file.write("\n\ndef broken(search):\n    1 / 0\n")
    own = ["plain[population=10]", "with_clusters", "with_my_mutation", "hill_climb", "broken"]
    labels = [*(f"mine.py:{name}" for name in own), "ga[population=20,generations=2]"]
    labels.append("exact[search=false]")
    options = "--methods", ",".join(labels), "--seeds", 1, "--evaluations", 300, "--jobs", 1
    ran = cli("compare", "synthetic-7x7", *options, "--out", "out")
    assert ran.code == 0 and "mine.py:broken failed: mine.py, line" in ran.out
    runs = pd.read_csv("out/runs.csv", index_col="method")
    assert list(runs.index) == [*labels, "exact"]
    assert list(runs["heuristic_start"].dropna()) == [False, False]  # the case is tiny
    assert list(runs["error"].dropna().index) == ["mine.py:broken"]
    assert "line" in runs["error"]["mine.py:broken"] and runs["objective"].count() == 7
    warning, progress, *_ = cli(
        "compare", "synthetic-7x7", *options, "--out", "out"
    ).err.splitlines()
    assert "run again, because they failed" in warning and "7 of 8 runs done" in progress
    Path("mine.py").write_text(Path("mine.py").read_text().replace("0.7", "0.6"))
    assert (
        "3 of 8 runs done"
        in cli("compare", "synthetic-7x7", *options, "--out", "out").err.splitlines()[0]
    )


def test_a_function_resumes_until_what_it_refers_to_changes(cli, capsys):
    def draws(search, count):
        search.first_population(count)

    for count, done in ((5, 0), (5, 2), (6, 1)):
        methods = {"mine": partial(draws, count=count)}
        runs = evplan.compare(WU, methods, seeds=1, jobs=1, out="out", progress=True).runs
        assert capsys.readouterr().err.startswith(f"{done} of 2")
        assert (runs["method"][0], runs["evaluations"][0]) == ("mine", count)


@pytest.mark.slow
def test_a_method_gives_the_same_plans_in_one_process_on_workers_and_on_dask(tmp_path):
    from distributed import LocalCluster

    (file := tmp_path / "r.py").write_text("def rules(m, data): m.extra_cost = m.use['1', 'fast']")
    instance = evplan.load("synthetic-100-orders", model=file)
    file.unlink()  # so the model file too must travel with the tasks

    def objectives(**where):
        methods = {
            "exact": "ga",
            "function": stock,
            "file": f"{EXAMPLES / 'mine.py'}:plain[population=20]",
        }
        runs = evplan.compare(
            instance,
            methods,
            seeds=2,
            evaluations=400,
            **where,
        ).runs
        return list(runs["objective"])

    alone = objectives(jobs=1)
    assert len(set(alone)) >= 4 and objectives(jobs=2) == alone
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
    ) as cluster:
        assert objectives(scheduler=cluster.scheduler_address) == alone
