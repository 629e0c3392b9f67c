"""The ways to design a network, behind one function.

`solving` turns a user's arguments into a task. `method` and `attempt` run a heuristic, whose bound
is the scheme's ceiling, and `exact` runs the scheme's own search. Every reported value rests on
`validation`, which evaluates the design in the physical model. In `least_power`, the bound rests
only on trials that prove the target out of reach. The secant steps there only advise.
"""

from wpr_plugins.methods.solving import problem, solve

__all__ = ["problem", "solve"]
