"""Each paper's claims, beside our figure and the exact answer. One that fails is a finding.
A problem's module yields the `Claim`s and figures of its paper, and `reproduce` reports them.
"""

from evplan.studies.papers.claims import PAPERS, Claim, Exhibit, reproduce
from evplan.studies.papers.evidence import Evidence

__all__ = ["PAPERS", "Claim", "Evidence", "Exhibit", "reproduce"]
