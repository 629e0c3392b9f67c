"""Checks any design, whoever made it: its rate, its constraints, and how often it interferes.

`check` is the function, and `command` is `monoopt check`, which reads with `design_file` and prints
with `output`. Feasibility comes from `model.design.evaluate`. `interference` adds the worst
distribution and the simulations, on which no solve's proof rests.
"""
