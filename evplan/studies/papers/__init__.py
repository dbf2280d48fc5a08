"""Each paper's claims, beside our figure and the exact answer. One that fails is a finding.
A problem's module yields the `Claim`s of its paper, and `reproduce` makes a table of them.
"""

from evplan.studies.papers.claims import PAPERS, Claim, reproduce

__all__ = ["PAPERS", "Claim", "reproduce"]
