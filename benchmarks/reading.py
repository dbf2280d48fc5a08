"""The time and memory that it takes to read a model and derive its search, at two sizes.

    python benchmarks/reading.py

Each model is synthetic, and is read in a process of its own. The figures leave out the imports and
the user's own building of the model. They include a first plan, as that completes the search.
"""

import json
import resource
import sys
import time

import numpy as np
import textbook_models as models
from measure import process, table


def random_assignment(size):
    flow, km = np.random.default_rng(0).integers(1, 9, (2, size, size)).tolist()
    return models.assignment(flow, km)


MODELS = {  # with the arguments for two sizes, about ten times apart
    "p-median": (models.p_median, (80, 5), (253, 5)),
    "congested siting": (models.congested_siting, (200, 40), (632, 127)),
    "logit capture": (models.logit_capture, (400, 100), (1265, 316)),
    "quadratic assignment": (random_assignment, (15,), (27,)),
}


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def one_reading(name, size):
    import evplan
    from evplan.algebra.program import read_program

    options = {"evaluations": 1, "bound_share": 0}
    evplan.solve(models.p_median(50, 2), "memetic", **options)  # so that imports are not timed
    make, *arguments = MODELS[name]
    m = make(*arguments[size])
    began, held = time.perf_counter(), megabytes()
    evplan.solve(m, "memetic", **options)
    seconds, used, program = time.perf_counter() - began, megabytes() - held, read_program(m)
    inputs = sum(len(list(program.graph.inputs(c))) for c in range(len(program.graph.nodes)))
    return program.matrix.nnz + program.costs.nnz + inputs, seconds, used


def row(name):
    small, large = (json.loads(process(sys.executable, __file__, name, k)[0]) for k in (0, 1))
    forms = zip(small, large, (",.0f", ".2f", ".0f"), strict=True)
    return [name, *(f"{a:{form}} to {b:{form}}, {b / a:.1f} times" for a, b, form in forms)]


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(one_reading(sys.argv[1], int(sys.argv[2]))))
    else:
        table("Reading a model", "Model | Nonzeros | Seconds | Further MB", map(row, MODELS))
