"""Runs a user's NumPy function on symbols, so that its operations build a graph.

The proof rests on the graph meaning what the function means. `operands` and `rules` list the types,
dtypes and functions that are known to keep their meaning, and refuse the rest. `mirrors`, `writes`
and `memory` see to it that a copy of the function loses no write. `formula.agreement` then checks
the graph against the function's own numbers.
"""
