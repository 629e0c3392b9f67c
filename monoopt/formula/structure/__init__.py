"""Finds structure in a traced program, and states another that the kernel bounds better.

`finding` takes the steps in order, and `substitution` rebuilds the graph for them. For each point
of the traced program, the new one has a point that is no worse. The proof rests on all files here
but `ranks`, which only advises.
"""
