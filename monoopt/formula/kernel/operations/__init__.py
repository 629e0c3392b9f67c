"""A file for each family of operations: its values, intervals, backward steps and planes.

The proof rests on the intervals, backward steps and planes of every file. Derivatives only advise.
"""
