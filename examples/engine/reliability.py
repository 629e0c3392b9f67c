"""Redundancy allocation: how many parallel units should each stage of a system get?

The system works if every stage has a working unit. More units make it more reliable, but also
costlier and heavier, so the objective increases and the budgets form a normal set.
"""

import numpy as np

import monoopt

FAILURE = np.array([0.20, 0.15, 0.10, 0.35, 0.25, 0.30])  # The chance that one unit fails.
COST = np.array([7, 7, 5, 9, 4, 6])
WEIGHT = np.array([7, 8, 8, 6, 9, 5])


def reliability(units):
    return (1 - FAILURE**units).prod(axis=1)


def is_affordable(units):
    wiring = np.exp(units / 4)
    return ((units + wiring) @ COST <= 220) & ((units * wiring) @ WEIGHT <= 280)


result = monoopt.maximize(reliability, 1, [10] * 6, normal=is_affordable, integer=True, rtol=0)
print(f"{result.status}: units {result.x.astype(int)} give a reliability of {result.value:.6f}")
