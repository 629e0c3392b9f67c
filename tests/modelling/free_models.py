"""Ordinary models whose variables have no limits of their own.

Each maps a random generator to a point of two entries and its constraints.
"""

import cvxpy as cp
import numpy as np


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def definite(random, order):
    root = complex_normal(random, order, order + 1)
    return root @ root.conj().T / order


def polytope(random):
    y, rows = cp.Variable(4), random.normal(size=(5, 4))
    return random.normal(size=(2, 4)) @ y, [rows @ y <= 1, -rows.sum(axis=0) @ y <= 1]


def parallel_faces(random):
    y, rows = cp.Variable(4), random.normal(size=(6, 4))
    return 0.3 * rows[:2] @ y, [cp.abs(rows @ y) <= 1]


def shaped_beam(random):
    w = cp.Variable(3, complex=True)
    return cp.real(complex_normal(random, 2, 3) @ w), [cp.quad_form(w, definite(random, 3)) <= 1]


def interference_limits(random):
    w = cp.Variable(3, complex=True)
    heard = complex_normal(random, 7, 3) @ w
    return cp.real(heard[:2]), [cp.abs(heard[2:]) <= 1]


def zero_forcing(random):
    w, rows = cp.Variable(4, complex=True), complex_normal(random, 7, 4)
    return cp.real(rows[:2] @ w), [rows[2] @ w == 0, cp.norm(rows[3:] @ w) <= 1]


def more_antennas_than_limits(random):
    heard = complex_normal(random, 2, 5) @ cp.Variable(5, complex=True)
    return cp.real(heard), [cp.norm(heard) <= 1]


def only_a_sum_matters(random):
    total = cp.Variable(2) + cp.Variable(2)
    return total, [cp.norm(random.normal(size=(3, 2)) @ total) <= 1]


def epigraphs(random):
    y, t, unused = cp.Variable(3), cp.Variable(2), cp.Variable()
    rules = [cp.norm(random.normal(size=(4, 3)) @ y) <= t[0], cp.sum_squares(y - 0.1) <= t[1]]
    return random.normal(size=(2, 3)) @ y, [*rules, cp.sum(t) <= 2, cp.exp(y[0]) <= unused]


def idle_epigraphs(random):
    y, t = cp.Variable(2), cp.Variable(3)
    rules = [cp.norm(y, 1) <= t[0], cp.square(t[0]) <= t[1], t[2] <= cp.log(3 - cp.sum(y))]
    return y, [*rules, cp.norm(random.normal(size=(3, 2)) @ y) <= 1]


def free_slack(random):
    y, slack, rows = cp.Variable(3), cp.Variable(5), random.normal(size=(5, 3))
    return y[:2] + slack[:2], [rows @ y + slack == 0.1, cp.norm(slack) <= 1]


def flows(random):
    flow, rows = cp.Variable(6), random.normal(size=(3, 6))
    balance = np.vstack([rows, rows[0]]) @ flow == 0
    return flow[:2], [balance, cp.norm(random.normal(size=(4, 6)) @ flow, "inf") <= 1]


def weighted_covariance(random):
    beam = cp.Variable((3, 3), hermitian=True)
    gains = [cp.real(h.conj() @ beam @ h) for h in complex_normal(random, 2, 3)]
    return cp.hstack(gains), [beam >> 0, cp.real(cp.trace(definite(random, 3) @ beam)) <= 1]


def matrix_inequality(random):
    y, parts = cp.Variable(3), random.normal(size=(3, 4, 4))
    matrix = sum(y[i] * (parts[i] + parts[i].T) for i in range(3))
    return y[:2], [cp.lambda_max(matrix) <= 1, cp.lambda_min(matrix) >= -2]


def schur_complement(random):
    y, t = cp.Variable(2), cp.Variable((1, 1))
    column = cp.reshape(y, (2, 1), order="C")
    block = cp.bmat([[definite(random, 2).real - cp.diag(y), column], [column.T, t]])
    return y, [block >> 0]


def capacity(random):
    beam, channels = cp.Variable((2, 2), PSD=True), random.normal(size=(2, 2, 2))
    rates = [cp.log_det(np.eye(2) + h @ beam @ h.T) for h in channels]
    return cp.hstack(rates), [cp.trace(definite(random, 2).real @ beam) <= 3]


def robust_gain(random):
    w, rows = cp.Variable(3), random.normal(size=(6, 3))
    return rows[:2] @ w - 0.1 * cp.norm(w), [cp.sum_largest(cp.abs(rows[2:] @ w), 2) <= 1]


def posynomial(random):
    y, rows = cp.Variable(3), random.normal(size=(4, 3))
    return y[:2], [cp.log_sum_exp(np.vstack([rows, -rows.sum(axis=0)]) @ y) <= 3]


def odd_norm(random):
    y, rows = cp.Variable(3), random.normal(size=(5, 3))
    return y[:2], [cp.pnorm(rows @ y, random.choice([1.5, 3, np.e])) <= 1]


def soft_limits(random):
    y, rows = cp.Variable(3), random.normal(size=(5, 3))
    return y[:2], [cp.sum(cp.huber(rows @ y, 0.3)) + cp.sum(cp.pos(y - 0.2)) <= 1]


def nuclear_norm(random):
    matrix = cp.Variable((2, 3))
    return matrix[0, :2], [cp.normNuc(random.normal(size=(2, 2)) @ matrix) <= 1]


def gain_for_a_cost(random):
    power = cp.Variable(2, nonneg=True)
    return cp.log(1 + power) + 1 - random.uniform(0.1, 0.4, (2, 2)) @ power, [power >= 0]


def s_procedure(random):
    beam, weight = cp.Variable((2, 2), PSD=True), cp.Variable(2, nonneg=True)
    gain, rules = cp.Variable(2), [cp.trace(definite(random, 2).real @ beam) <= 1]
    for k, h in enumerate(1 + random.normal(size=(2, 2)) ** 2):
        lift = np.column_stack([np.eye(2), h])
        corner = np.diag([0.0, 0, 1])
        rules += [lift.T @ beam @ lift + weight[k] * np.diag([1, 1, -0.1]) - gain[k] * corner >> 0]
    return gain, rules


MODELS = [
    *(polytope, parallel_faces, shaped_beam, interference_limits, zero_forcing),
    *(more_antennas_than_limits, only_a_sum_matters, epigraphs, idle_epigraphs, free_slack, flows),
    *(weighted_covariance, matrix_inequality, schur_complement, capacity, robust_gain, posynomial),
    *(odd_norm, soft_limits, nuclear_norm, gain_for_a_cost, s_procedure),
]
