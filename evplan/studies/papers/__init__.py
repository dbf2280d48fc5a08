"""Each paper's claims, beside our figure and the exact answer. One that fails is a finding."""
