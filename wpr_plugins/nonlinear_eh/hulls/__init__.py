"""Branch-and-price on the convex hull of what each relay can do, for many relays.

The method is Dantzig-Wolfe decomposition with column generation, inside branch-and-bound (Barnhart
et al., "Branch-and-price: column generation for solving huge integer programs", Operations
Research 46, 1998). Each relay is a subproblem.

Powers are in units of the noise power. Let `b = 1/τ` under TS, and `b = 1` under PS. Relay n
chooses its harvester's input e, the received power u that it forwards, and `q = b |g_n|² p`, which
is at most `Q_n(e) = |g_n|² E_n(e)` less the cost of its circuit. It then adds an amplitude v and a
noise s at the receiver, by the law in `relay`. It is on (z = 1) or off (z = 0), and has its own
copy b_n of b. Only these rows tie the relays together. Each has a price, or multiplier:

    μ_n, μ'_n   PS: e_n + u_n <= f_nᴴ W f_n       TS: e_n <= f_nᴴ W_e f_n,  u_n <= f_nᴴ W f_n
    β           Σ s_n <= b X
    ν_t         a_t · q <= b, for tangents a_t of the power limits
    λ_n         b <= b_n, where relay n pays `b_n C_n` for its circuit
    ζ           Σ z_n <= k, the cap on active relays
    δ           D <= f_0ᴴ W f_0, the SNR of the direct link
    η_0         tr W <= U, the power that the HAP radiates, in each phase
    η_j         tr(A_j W) <= 1, for each limit on the beams, in each phase
    ω_j         tr(G_j W) >= 0, for the inequalities G_j of the cells that hold the beam

The proof rests on these files, and holds for any prices:

    scope       the tasks that it admits
    relay       the law of one relay
    schemes     the length of a frame, and the range of τ
    paths       each harvester's curve, in segments
    pricing     the subproblems, and the Lagrangian bound on `Σ v_n`
    receptions  the rows that stand for `f_nᴴ W f_n` under channel errors
    beams       the HAP's own subproblem, under the limits on its beams
    receiver    the box of X, τ, D and U, and the rate that this bound allows in it
    cells       inequalities that every single beam meets, and a covariance does not
    search      the loop

It also needs the children in `branching` to cover their parent, the tangents in `warm_start` to
be those of the limits, `master` to hand on no negative price, and
`SqpSearch.allocation` in `local_search` to return a feasible design. All else only advises, so a
mistake there costs time and never truth: `columns`, `master`, `master_beams` and `warm_start`
propose prices, `branching` chooses a split, and `heuristic` seeks designs.

β is the price of noise here. The cost of energy, which `exact` calls β, is `energy_weight`.
"""
