"""A user's model file, made into a problem: rules on a built-in problem, an edited formulation,
or a new problem, with a default for each part that it leaves out.
"""

from typing import TYPE_CHECKING

from evplan._exports import on_first_use

if TYPE_CHECKING:
    from evplan.edits.assembly import assemble, problem_for, schema_for
    from evplan.edits.genes import VariableGenes
    from evplan.edits.lint import checked_text
    from evplan.edits.model_scorer import ModelScorer
else:
    __getattr__ = on_first_use(__name__)

__all__ = ["ModelScorer", "VariableGenes", "assemble", "checked_text", "problem_for", "schema_for"]
