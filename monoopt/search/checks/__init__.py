"""The checks of users' functions and sets, before and during a search.

Before it, `parts` refuses parts that do not belong together, and `spot_check` tries monotonicity on
the points of `probes`. During it, `callables` and `bounder` check each reply, and `audit` raises an
error if findings contradict each other.

These can expose a false assumption, but cannot prove a true one. A proof rests only on
`bounder.reduce_within`, which rounds a reduced box to whole numbers, and on `ties`.
"""
