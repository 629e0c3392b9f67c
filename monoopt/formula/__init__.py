"""From NumPy functions to a graph of operations, and the kernel that searches such a graph.

`model.TracedFormula` takes the steps in order. `tracing` runs the functions on symbols, and
`rewriting` turns their operations into linear `forms` and the atoms of a `graph`. `agreement`
compares that graph with the functions' own numbers, which `sides` gets by `watching` their
comparisons. `constraints` turns the comparisons into limits, `limits` derives those that variables
lack, and `domains` proves that no feasible point is a pole. `structure` may restate the program in
a form that bounds better. The `kernel` then searches, and `evaluation` tries its points on the
user's functions, beside any empty `slots`, and with `opposites` met as equations. The `layout` says
what the entries of a point are called, `variables` gives them names, shapes and kinds, and `frames`
finds the user's line for an error.

The proof rests on all of these, and on `loading` and `digest` choosing a sound kernel. Only
`searching`, which picks what is split and what is tightened, and `highs`, which solves large linear
programs, merely advise.
"""
