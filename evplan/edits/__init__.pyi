from .assembly import assemble, problem_for, schema_for
from .genes import VariableGenes
from .lint import checked_text
from .model_scorer import ModelScorer

__all__ = ["ModelScorer", "VariableGenes", "assemble", "checked_text", "problem_for", "schema_for"]
