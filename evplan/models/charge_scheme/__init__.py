"""Which charger for each returned battery (Wu, Pang, Choy and Lam, 2017).
`formulation.py` is the model. The names that it imports are exported here, for copies of it.
"""

from evplan.core.run import gc_paused
from evplan.models import Parts
from evplan.models.charge_scheme.arrays import (
    DAY_START,
    Events,
    Station,
    Timeline,
    UnderWay,
    or_inf,
)
from evplan.models.charge_scheme.generator import generate
from evplan.models.charge_scheme.instance import ChargeSchemeInstance
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.charge_scheme.proof import ChargeSchemeProof
from evplan.models.charge_scheme.scorer import ChargeSchemeScorer
from evplan.models.charge_scheme.search import ChargeSchemeSearch
from evplan.models.charge_scheme.view import ChargeSchemeView

__all__ = [
    "DAY_START", "PARTS", "ChargeSchemeInstance", "Events", "Station", "Timeline", "UnderWay",
    "gc_paused", "generate", "or_inf",
]  # fmt: skip

PARTS = Parts(
    ChargeSchemeModel, ChargeSchemeScorer, ChargeSchemeSearch, ChargeSchemeProof, ChargeSchemeView
)
