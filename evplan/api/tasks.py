"""Many solves: how each is kept so that a study can resume.

A study turns each of its solves into a `Task`, which holds all that a worker needs. A finished task
is saved under a hash of its input, which is how a study resumes. Solves that depend on each other,
such as a month's days under a demand charge, form a `Chain`: a generator that yields a task and is
sent its result. Different chains run in parallel.
"""

import gc
import hashlib
import json
import sys
from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from evplan.api import Result, solve
from evplan.api.loading import checked_options
from evplan.api.second_core import usable_cores
from evplan.api.workers import ClusterLost, Scheduler, on_workers
from evplan.core import (
    Count,
    InputError,
    Share,
    SolverError,
    Strict,
    StrPath,
    ensure_writable,
    suggest,
    write_files,
)
from evplan.core.json_text import read_json
from evplan.core.version import __version__
from evplan.heuristics.population import GLOBAL_RANDOM
from evplan.heuristics.search import is_about_idle_parameter
from evplan.instances import Instance, Source
from evplan.report.folder import code_files, input_files, protect_inputs, study_files
from evplan.solvers import MethodSource, Variant, solver_version, with_solver

Record = dict[str, Any]
"""A result as JSON; or `status: "failed"` and an `error`."""

Chain = Generator["Task", Record, None]
"""Solves of which each may depend on the one before. It yields a task, and is sent its record."""

OUTCOME = ["status", "objective", "bound", "gap", "seconds", "evaluations"]  # of every run
_KEY_FORMAT = "0.1.0"  # fixed, so that a new run takes the place of an earlier release's
_MANY_OBJECTS = 100_000  # too many to scan for garbage after every run


@dataclass(frozen=True)
class Task:
    """One solve. It holds the instance and the model file's text, so workers share no disk."""

    instance: Instance
    method: Variant
    options: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """A hash of every input that could change the answer. A record has its own versions."""
        model = self.instance._model
        parts = [_KEY_FORMAT, self.instance._fingerprint(), model and model.fingerprint()]
        method = self.method
        parts += dict.fromkeys([method.label, method.name])
        own = [method.params, method.code and method.code.fingerprint()]
        text = json.dumps([*parts, self.options, *filter(None, own)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def record(self) -> Record:
        """Do the work."""
        return solved(self.instance, self.method, **self.options).to_dict()


def solved(instance: Source, method: MethodSource, **options: Any) -> Result:
    """A solve within a study: on one core, and with all of a heuristic's time its own.

    Ctrl-C ends the study, since a run that was cut short is not a result.
    """
    result = solve(instance, method, threads=1, bound_share=0, **options)
    if result.stopped_by == "interrupt":
        raise KeyboardInterrupt
    if result.stopped_by == "solver-error" and result.plan is None:
        raise SolverError(" ".join(result.notes[len(result.instance._notes) :]))
    return result


def perform(task: Task) -> Record:
    try:
        # A user's method borrows the global generators, and must not wait for them on its clock.
        with GLOBAL_RANDOM if task.method.code else nullcontext():
            return task.record()
    except Exception as error:  # one bad run must not end a study; it is shown as failed
        return _failure(error)


def _perform_on_worker(task: Task) -> Record:
    record = perform(task)
    _free_finished_runs()
    return record


def _free_finished_runs() -> None:
    """A run leaves large arrays in reference cycles, which only the garbage collector frees.

    That counts objects and not bytes, so left to itself it waits for hundreds of runs.
    """
    if len(gc.get_objects()) < _MANY_OBJECTS:
        gc.collect()
        return
    gc.unfreeze()
    gc.collect()
    gc.freeze()  # what is left is mostly the libraries', and later scans pass over it


def _failure(error: BaseException) -> Record:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return {"status": "failed", "error": f"{kind}{error}".strip().splitlines()[0]}


def row_of(record: Record) -> dict[str, Any]:
    return {name: record.get(name) for name in (*OUTCOME, "stopped_by", "error")}


def run_tasks(
    tasks: list[Task],
    out: StrPath | None,
    jobs: int | None,
    scheduler: Scheduler | None,
    progress: bool,
) -> list[Record]:
    """Each task's record. One that this release has saved in `out` is reused, unless it failed."""
    unique, records = {task.key: task for task in tasks}, {}

    def alone(task: Task) -> Chain:
        records[task.key] = yield task

    run_chains([*map(alone, unique.values())], len(unique), out, jobs, scheduler, progress)
    return [records[task.key] for task in tasks]


def run_chains(
    chains: list[Chain],
    total: int,
    out: StrPath | None,
    jobs: int | None,
    scheduler: Scheduler | None,
    progress: bool,
) -> None:
    """Run chains side by side, with `total` tasks in all. Saved records are used as they come."""
    count, done, queue = 0, dict[str, Record](), deque[Task]()
    waiting, told = defaultdict[str, list[Chain]](list), set[str]()

    def tell(warning: str) -> None:
        if warning not in told:
            told.add(warning)
            with suppress(OSError):
                print(f"warning: {warning}", file=sys.stderr, flush=True)

    def saved(task: Task) -> Record | None:
        if folder is None or not (file := folder / "runs" / f"{task.key}.json").exists():
            return None
        try:
            record: Record = read_json(file)
            if (reason := _why_not_reused(record)) is None:
                return record
        except (OSError, ValueError, LookupError, TypeError):
            reason = "their files cannot be read"
        tell(f"Some runs in {file.parent} are run again, because {reason}.")
        return None

    def show_progress() -> None:
        if progress:
            end = "\r" if sys.stderr.isatty() and count < total else "\n"
            with suppress(OSError):  # a log on a full disk must not end the study
                print(f"{count} of {total} runs done", end=end, file=sys.stderr, flush=True)

    def advance(chain: Chain, record: Any = None) -> None:
        """Take a chain as far as its first task that has not been run."""
        nonlocal count
        with suppress(StopIteration):
            while True:
                if record is not None:
                    count += 1
                    for note in filter(is_about_idle_parameter, record.get("notes", ())):
                        tell(f"{record['method']}: {note}")  # a study's tables hold no notes
                task = chain.send(record)
                if not (record := done.get(task.key) or saved(task)):
                    if task.key not in waiting:
                        queue.append(task)
                    waiting[task.key].append(chain)
                    return

    if folder := None if out is None else Path(out):
        ensure_writable(folder)
    if scheduler and jobs:
        raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    try:
        for chain in chains:
            advance(chain)
        show_progress()
        jobs = min(jobs or usable_cores(), len(queue))
        finished = _here(queue)
        if scheduler or jobs > 1:
            finished = on_workers(_perform_on_worker, queue, jobs, scheduler)
        with closing(finished):  # which stops the workers
            for task, answer in finished:
                record = _failure(answer) if isinstance(answer, BaseException) else answer
                if folder:
                    text = json.dumps(record, allow_nan=False)
                    write_files(folder / "runs", {f"{task.key}.json": text})
                done[task.key] = record
                for chain in waiting.pop(task.key):
                    advance(chain, record)
                show_progress()
                if count < total:
                    _free_finished_runs()
    except (KeyboardInterrupt, ClusterLost) as stop:
        runs = f"{count} of {total} runs"
        kept = (
            f"{runs} are kept in {folder / 'runs'}. Give the same command again to resume."
            if folder
            else f"{runs} were done, and none is kept. With --out DIR, a study can resume."
        )
        if isinstance(stop, ClusterLost):
            raise InputError(f"{stop} {kept}" if count else str(stop)) from None
        raise KeyboardInterrupt(kept) from None
    finally:
        gc.unfreeze()


def _here(queue: deque[Task]) -> Generator[tuple[Task, Record], None, None]:
    while queue:
        yield (task := queue.popleft()), perform(task)


def _why_not_reused(record: Record) -> str | None:
    """Why saved runs like this one are run again, or None if it still holds."""
    if record["status"] == "failed" or record["stopped_by"] == "solver-error":
        return "they failed"
    current = {"evplan": __version__}
    if solver := record.get("solver"):
        current[solver] = solver_version(solver)
    for name, version in current.items():
        if (earlier := record["versions"][name]) != version:
            return f"{name} {earlier} made them and {version} may correct their answers"
    return None


# --------------------------------------------------------------------------------------------------
# What comparisons, sweeps and backtests check first: their size, parameters and files.


_MOST_RUNS = 100_000


class Design(Strict):
    seeds: Annotated[Count, Field(ge=1)] = 1
    jobs: Annotated[Count, Field(ge=1, le=1024)] | None = None
    target: Share = 0.0
    """How close to the best plan found counts as a success, as a share."""


def parameters_by_method(
    params: Mapping[str, Any], variants: Mapping[str, Variant]
) -> dict[str, dict[str, Any]]:
    """Give `x` to every method that has such a parameter, and `ga.x` to ga alone. Validate them.

    A parameter in a variant's brackets stays as it is written.
    """
    known = [
        (label, key, {key, f"{label}.{key}", f"{each.name}.{key}"})
        for label, each in variants.items()
        for key in each.method.parameters.model_fields
        if key not in each.params
    ]
    given: dict[str, dict[str, Any]] = {label: {} for label in variants}
    for name in sorted(params, key=len):  # so that "ga.x" overrides "x"
        if not (matches := [(label, key) for label, key, names in known if name in names]):
            hint = suggest(name, sorted({each for _, _, names in known for each in names}, key=len))
            raise InputError(f"parameter '{name}': none of these methods has it. {hint}")
        for label, key in matches:
            given[label][key] = params[name]
    return {
        label: variants[label].parameters(own).model_dump(include=set(own))
        for label, own in given.items()
    }


def one_method(
    method: MethodSource, solver: str | None, params: Mapping[str, Any] | None, **limits: Any
) -> tuple[Variant, dict[str, Any]]:
    """The method of a study that has only one, and the validated options of each of its solves."""
    options = checked_options(**limits).model_dump(include=set(limits))
    label = (variant := Variant.of(method)).label
    own = parameters_by_method(with_solver(params, solver, variant), {label: variant})[label]
    return variant, options | {"params": own}


def spared_inputs(
    kind: str,
    out: StrPath | None,
    instances: Iterable[Instance],
    variants: Iterable[Variant],
    *others: Path,
) -> list[Path]:
    """The files that a study reads. It is refused if its output would replace one of them."""
    files = [file for instance in instances for file in input_files(instance)]
    files += [file for each in variants for file in code_files(each.code)]
    inputs = [file.absolute() for file in dict.fromkeys([*files, *others])]
    if out is not None:
        protect_inputs(inputs, Path(out), study_files(kind))
    return inputs


def check_run_count(runs: int) -> None:
    if runs > _MOST_RUNS:
        raise InputError(f"{runs:,} runs is past the limit of {_MOST_RUNS:,}. Split the study.")
