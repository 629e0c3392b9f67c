"""The algorithms, baselines and figures of the paper that the relay model comes from.

J. Xu, Y. Zou, S. Gong, L. Gao, D. Niyato and W. Cheng, "Robust Transmissions in Wireless Powered
Multi-Relay Networks with Chance Interference Constraints". Powers are in units of the noise power
unless they belong to a `Design`.
"""
