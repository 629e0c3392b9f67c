"""The exact method: cutting planes on the set that a network reaches, with a conic oracle.

Powers are in units of the noise power throughout. Relay n has the SNR κ_n at its input, sends the
power p_n, and forwards the signal amplitude v_n and the noise s_n. Then `SNR = D + V² / (1 + X)`
with `V = Σ v_n`, `X = Σ s_n` and the direct link's SNR D. The relays charge for the time τ for
each unit of time that they send. This package knows a scheme only as a `Formulation`.

The bound rests on these files, and holds whatever duals the solver returns:

    reduced, hap        the network's data, and upper bounds on what each relay receives
    layout, program     the conic program, with rows from `transmit`, `power_limits` and `node`
    subsets             tangents that hold where only some relays may send
    scaling             the bounds on the variables, against which dual residuals are charged
    subspace            the bound on what a beam outside the program's subspace could add
    arrays              the cuts that stand for a covariance, if limits act on many antennas
    formulation         the box of the search, and the cut that follows from a bound
    node                the children of a node, which together hold all of its designs
    tightening          narrower intervals of amplitudes and inputs, which lose no design
    oracle, scheme      the cuts that need no solve, such as that of a node with no design

`repair`, `beams`, `delivery` and `local_search` propose designs, and the physical model checks the
best. `branching` chooses where to split, and any choice is sound if it keeps all children.
`oracle` and `interpolation` choose what to solve, which is as free. `scheme` is the entry point.
"""
