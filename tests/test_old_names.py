"""Programs that were written for an earlier release keep working."""

from importlib import import_module

import pytest

import evplan
from evplan import _released
from evplan.edits import problem_for
from evplan.models import Proof, Scorer, SearchSpace
from evplan.tables import Fault

WU = "wu-2017-table-3"


@pytest.mark.slow(keep="tables")
@pytest.mark.parametrize("old", _released._MOVED)
def test_an_old_module_gives_the_objects_of_its_new_homes(old):
    module = import_module(f"evplan.{old}")
    home = import_module("evplan." + _released._MOVED[old].split()[0])
    names = [name for name in vars(home).get("__all__", vars(home)) if name[0] != "_"]
    assert names and all(getattr(module, name) is getattr(home, name) for name in names)


def test_importing_an_old_submodule_leaves_a_function_of_that_name_in_place():
    proof = import_module("evplan.models.joint_siting.proof")
    old = import_module("evplan.models.joint_siting.proof.relaxation")
    assert callable(proof.relaxation) and old.relaxation is proof.relaxation


def test_a_module_that_was_a_package_or_has_lost_names_still_has_them():
    from evplan.models.day_ahead.proof.cuts import quantile_cuts
    from evplan.solvers.partner import Partner
    from evplan.tables.importers import Records

    from evplan.importers import Records as Now
    from evplan.models.day_ahead.proof import cuts
    from evplan.solvers.warm_start import WarmStarter
    from evplan.tables.sheet import from_file

    assert (Partner, Records, from_file) == (WarmStarter, Now, evplan.tables.from_file)
    assert cuts.quantile_cuts is quantile_cuts
    with pytest.raises(ImportError):
        from evplan.solvers.partner import Nobody  # noqa: F401


def test_an_override_under_an_old_name_still_acts():
    class OldProof(Proof):
        def doubt(self):
            return super().doubt() or "a reason"

        def tree(self, seed, *, patient):
            return seed, patient

    class OldScorer(Scorer):
        def score(self, plan):
            self.hurried = True

    class OldSearch(SearchSpace):
        stand_ins = ("quicker",)
        encoding = None

    model = problem_for(evplan.load(WU)).model
    assert OldProof(model).distrust_reason() == "a reason"
    assert OldProof(model).tree(7, run_to_end=True) == (7, True)
    (scorer := OldScorer(model)).score({})
    assert scorer.timed_out and not OldScorer(model).timed_out
    assert OldSearch(model).surrogates == ("quicker",)


def test_an_old_name_reads_a_new_override():
    class NewProof(Proof):
        def distrust_reason(self):
            return "a reason"

        def tree(self, seed, *, run_to_end):
            return run_to_end

    proof = NewProof(problem_for(evplan.load(WU)).model)
    assert (proof.doubt(), proof.tree(0, patient=True)) == ("a reason", True)


def test_a_schema_with_doubts_still_warns():
    class Old(type(evplan.load(WU))):
        def doubts(self):
            yield Fault.of_key("batteries", "seems few.")

    from evplan.instances import load_instance

    assert "seems few" in " ".join(load_instance(WU, {}, lambda *_: Old)._notes)
