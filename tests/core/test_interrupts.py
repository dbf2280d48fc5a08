import time

from evplan import load
from evplan.core import Limits, Run, interruptible, keeping_the_plan
from evplan.edits import problem_for


def test_a_time_limit_that_falls_in_a_finaliser_still_ends_the_block():
    class Slow:
        def __del__(self):
            time.sleep(30)

    run, finished = Run(problem_for(load("wu-2017-table-3")), Limits(0.05), 0, None), False
    with keeping_the_plan(run), interruptible(run):
        Slow()
        time.sleep(30)
        finished = True
    assert not finished
