"""The physical model, in watts: a network, a design, and what the design does in the network.

It knows nothing of solvers. `design.evaluate` judges every design that a method returns, so each
reported value rests on `design`, `physics`, `network` and `uncertainty`.

Bounds also rest on the tangents of `limits` and `chance` (with `trust_region`), on `beam_limits`,
and on the outlines of `harvesters` and `table`. `subclasses` and `features` keep a method from
using a formula that does not hold for the network at hand.

`fields` and `measurements` only check and prepare input.
"""
