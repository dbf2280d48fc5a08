"""The search that is derived from a model.

genes          which encoding a model gets, and the genes that suit any model
placed_genes   genes for choices that must be open or must fit
local_search   the encoding of `memetic`
descent        its operators, and how they share the work
sites          the sets of sites that a Lagrangian relaxation proposes
annealer       Python's side of the compiled code, which is the rest:
network        the model as flat arrays, and then `propagation`, `moves` and `kernels`
"""

__all__: list[str] = []
