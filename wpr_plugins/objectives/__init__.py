"""What a design is judged by. `objective` has the base class, and each objective has a file.

The bound rests on `polytope`, which maximises the rate over the cuts, and on each objective's
`least_time_share`, which ends the box. It also needs an objective that never falls, which
`check_objective` can only sample.
"""
