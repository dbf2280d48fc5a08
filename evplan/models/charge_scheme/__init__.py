"""charge_scheme."""

from evplan.models import Parts
from evplan.models.charge_scheme.generator import generate
from evplan.models.charge_scheme.model import ChargeSchemeModel
from evplan.models.charge_scheme.proof import ChargeSchemeProof
from evplan.models.charge_scheme.scorer import ChargeSchemeScorer
from evplan.models.charge_scheme.search import ChargeSchemeSearch
from evplan.models.charge_scheme.view import ChargeSchemeView

__all__ = ["PARTS", "generate"]

PARTS = Parts(
    ChargeSchemeModel, ChargeSchemeScorer, ChargeSchemeSearch, ChargeSchemeProof, ChargeSchemeView
)
