from .assembly import assemble, problem_for, schema_for
from .lint import checked_text
from .model_scorer import ModelScorer
from .search.genes import VariableGenes

__all__ = ["ModelScorer", "VariableGenes", "assemble", "checked_text", "problem_for", "schema_for"]
