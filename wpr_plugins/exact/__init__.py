"""Both schemes as monotonic problems in two or three dimensions, solved to global optimality.

Powers are in units of the noise power throughout. Relay n has the SNR κ_n at its input, and
forwards the signal amplitude v_n and the noise s_n. Then `SNR = V² / (1 + X)` with `V = Σ v_n` and
`X = Σ s_n`, and under time switching `τ = (1 - 2t) / t` is the charging time per unit of sending.
"""
