"""The algorithms, baselines and figures of the paper that the relay model comes from.

J. Xu, Y. Zou, S. Gong, L. Gao, D. Niyato and W. Cheng, "Robust Transmissions in Wireless Powered
Multi-Relay Networks with Chance Interference Constraints". Powers are in units of the noise power
unless they belong to a `Design`.

`methods` lists `algorithm1`, `algorithm2` and the `baselines`, and says what each can take. No
proof rests on this package: its methods only offer designs, which `designs` repairs and the
physical model judges. The bounds of their searches hold for restricted problems, and never become
a result's bound.
"""
