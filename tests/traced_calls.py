"""A call of each function that can be traced, with its keywords, and operands of many types."""

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats

# In each call, `x` is the vector of three variables, within [0.5, 2]. `c` is a constant vector and
# `C` a constant matrix, both of whole numbers, so that every dtype holds them.
VECTOR = np.array([1.0, 3.0, 2.0])
MATRIX = np.array([[2.0, 0.0, 1.0], [1.0, 3.0, 0.0], [0.0, 1.0, 2.0]])
MASK = np.array([True, False, True])
SPIN = np.array([1 + 2j, -0.5j, 0.3 - 1j])

ONE_ARGUMENT = [
    "np.absolute",
    "np.ceil",
    *(f"np.{f}" for f in ["arctan", "arcsinh", "cbrt", "i0", "sinc", "angle"]),
    *(f"np.{f}" for f in ["deg2rad", "degrees", "rad2deg", "radians"]),
    *(f"special.{f}" for f in ["log_ndtr", "i0", "i1", "i0e", "i1e"]),
    "np.conjugate",
    "np.cos",
    "np.cosh",
    "np.exp",
    "np.exp2",
    "np.expm1",
    "np.fabs",
    "np.floor",
    "np.log",
    "np.log10",
    "np.log1p",
    "np.log2",
    "np.negative",
    "np.positive",
    "np.reciprocal",
    "np.sin",
    "np.rint",
    "np.sign",
    "np.sinh",
    "np.sqrt",
    "np.square",
    "np.tanh",
    "np.trunc",
    "special.entr",
    "special.erf",
    "special.erfc",
    "special.exp10",
    "special.expit",
    "special.log_expit",
    "special.ndtr",
]
TWO_ARGUMENTS = [
    "np.add",
    "np.arctan2",
    "np.divide",
    "np.float_power",
    "np.fmax",
    "np.fmin",
    "np.hypot",
    "np.logaddexp",
    "np.maximum",
    "np.minimum",
    "np.multiply",
    "np.power",
    "np.subtract",
    "special.rel_entr",
    "special.xlog1py",
    "special.xlogy",
]
# Definite ones, real and complex; ones that are not Hermitian; a diagonal one; and a stack.
SQUARE = [
    "EYE + (TABLE * x) @ TABLE.T",
    "np.diag(x) + np.outer(SPIN, SPIN.conj()) * x[0]",
    "EYE + np.outer(x, x)",
    "x * TABLE",
    "4 * EYE + x[0] * np.outer(SPIN, SPIN) / 9",
    "np.diag(x)",
    "np.stack([EYE + x[0], np.tri(3) * x, np.tri(3)])",
]
REDUCTIONS = ["sum", "prod", "mean", "var", "std", "min", "max"]

CALLS = [
    *(f"np.{f}({z}).imag" for f in ("exp", "sin", "cos") for z in ("1j * x", "SPIN * x - c")),
    *(
        f"np.{f}(SPIN * x - c) * SPIN"
        for f in ["exp2", "sinh", "cosh", "log", "log2", "log10", "sqrt", "reciprocal", "angle"]
    ),
    *(f"(SPIN * x + 1) ** {power} * SPIN" for power in ("0.3", "-1.5", "SPIN", "x", "(x * SPIN)")),
    "np.angle(SPIN * x, deg=True)",
    "np.arctan2(x - 1, x[::-1] - 1.2)",
    *(f"np.{f}(x * c / 7)" for f in ["tan", "arcsin", "arccos", "arctanh"]),
    *(f"special.{f}(x * c / 7)" for f in ["ndtri", "erfinv", "erfcinv"]),
    *(f"special.{f}(x * c)" for f in ["exp1", "k0", "k1", "k0e", "k1e"]),
    *(f"special.{f}([0, 1, -1], x * c)" for f in ["iv", "ive", "kv", "kve", "kn"]),
    *(f"special.{f}([0.5, 1, 6], x * c)" for f in ["gammainc", "gammaincc"]),
    "np.arccosh(1 + x)",
    "x[0] * np.exp(1 / x) * special.expi(-1 / x)",
    *(f"np.exp({u}) * special.exp1({u})" for u in ("3 / x", "x + c")),
    *(
        form.format(f=f)
        for f in ["cdf", "sf", "logcdf", "logsf", "pdf", "logpdf", "ppf", "isf"]
        for form in ("stats.norm.{f}(x / 3, 0.5, scale=[1, 2, 3])", "stats.norm(x, x[0]).{f}(0.3)")
    ),
    *(f"({power}).real" for power in ("1j ** x", "SPIN ** x", "2 ** (SPIN * x)", "x ** SPIN")),
    *(f"{f}(x * c)" for f in ONE_ARGUMENT),
    *(f"{f}(np.array([x[0], 2, True]))" for f in ONE_ARGUMENT),
    *(f"{f}({pair})" for f in TWO_ARGUMENTS for pair in ("x, c", "c, x", "x[0], c", "C + 1, x")),
    # With where=, the ufuncs of SciPy 1.17 corrupt memory, on plain numbers too.
    *(f"{f}(x, c, where=MASK, out=np.ones(3))" for f in TWO_ARGUMENTS if f.startswith("np")),
    *(f"{f}(x, c, dtype=float)" for f in TWO_ARGUMENTS),
    *(f"{f}.outer(x, c)" for f in ("np.add", "np.subtract", "np.maximum")),
    *(f"{f}.accumulate(x * c)" for f in ("np.add", "np.divide", "np.minimum")),
    *(f"{f}.reduce(x * c, initial=2.5)" for f in ("np.add", "np.subtract", "np.logaddexp")),
    *(f"x {sign} c" for sign in ("+", "-", "*", "/", "**", "@")),
    *(f"c {sign} x" for sign in ("+", "-", "*", "/", "**", "@")),
    *(f"x[1] {sign} c" for sign in ("+", "-", "*", "/", "**")),
    *(f"c {sign} x[1]" for sign in ("+", "-", "/", "**")),
    *(
        f"{pair}"
        for pair in ("C * x", "x * C", "C @ x", "x @ C", "C.T @ x", "C.dot(x)", "x.dot(c)")
    ),
    *(
        form.format(f=f, keywords=keywords)
        for f in REDUCTIONS
        for keywords in ("", "axis=0", "axis=1, keepdims=True")
        for form in ("np.{f}(x * C + 1, {keywords})", "(C * x + 1).{f}({keywords})")
    ),
    *(
        form.format(f=f)
        for f in ("sum", "prod", "min", "max")
        for form in (
            "np.{f}(x * c, initial=2.5)",
            "np.{f}(x @ c, initial=7.5)",
            "(x @ c).{f}(initial=7.5)",
            "np.{f}(x * c, where=MASK, initial=2.5)",
        )
    ),
    *(f"np.{f}(x * c, where=MASK)" for f in ("sum", "prod", "mean", "var")),
    *(f"np.{f}(x * c, dtype=float)" for f in ("sum", "prod", "mean", "var", "cumsum")),
    *(f"np.{f}(x * c, ddof=1)" for f in ("var", "std")),
    *(
        f"np.{f}(x * c)"
        for f in ["amax", "amin", "ptp", "cumprod", "cumsum", "diff", "ediff1d", "diag", "diagflat"]
    ),
    *(
        f"np.{f}(x * c)"
        for f in ["atleast_1d", "atleast_2d", "atleast_3d", "flip", "copy", "real", "imag"]
    ),
    *(f"np.{f}(x * c)" for f in ["cumulative_sum", "cumulative_prod", "trapezoid", "vander"]),
    *(
        f"np.{f}(x * C)"
        for f in ["diagonal", "fliplr", "flipud", "matrix_transpose", "ravel", "rot90"]
    ),
    *(f"np.{f}(x * C)" for f in ["squeeze", "transpose", "trace", "tril", "triu", "unstack"]),
    *(f"np.linalg.{f}(x * C)" for f in ["diagonal", "matrix_transpose", "trace", "norm"]),
    *(
        f"np.{f}(x * C, 3)"
        for f in ["array_split", "split", "hsplit", "vsplit", "repeat", "tile", "resize"]
    ),
    *(f"np.{f}(x * C, 1)" for f in ["expand_dims", "rollaxis", "roll", "delete", "take", "pad"]),
    *(f"np.{f}(x * C, 0, 1)" for f in ["moveaxis", "swapaxes"]),
    *(f"np.{f}([x, c])" for f in ["block", "column_stack", "concatenate", "hstack", "stack"]),
    *(
        f"np.{f}({pair})"
        for f in [
            "append",
            "broadcast_arrays",
            "convolve",
            "cross",
            "dot",
            "inner",
            "kron",
            "meshgrid",
            "outer",
            "vdot",
        ]
        for pair in ("x, c", "c, x")
    ),
    *(f"np.linalg.{f}(x, c)" for f in ["cross", "matmul", "outer", "vecdot"]),
    *(f"np.linalg.norm(x * c, {order})" for order in ("1", "2", "3", "np.inf", "-np.inf", "0.5")),
    *(f"abs(np.{f}(x * SPIN, x + 1j * c))" for f in ["vdot", "dot", "inner", "vecdot", "convolve"]),
    *(f"np.{f}(x * SPIN * c)" for f in ["real", "imag", "var", "std", "linalg.norm", "abs"]),
    *(
        f"np.{f}(x * SPIN * c).imag"
        for f in ["conj", "square", "mean", "prod", "cumsum", "array", "asarray"]
    ),
    "np.linalg.norm(x * C, axis=1, keepdims=True)",
    "np.linalg.vector_norm(x * C, ord=1, keepdims=True)",
    "np.linalg.matrix_power(x * C, 2)",
    *(f"np.linalg.{f}({a}) * (1 + 2j)" for f in ["det", "inv"] for a in SQUARE),
    *(f"np.array(np.linalg.slogdet({a})) * (1 + 2j)" for a in SQUARE),
    *(f"np.linalg.solve({a}, {b})" for a in SQUARE[1::5] for b in ["x", "np.tri(3, 2) * 1j"]),
    *(f"np.linalg.matrix_power({SQUARE[-1]}, {n})" for n in (-1, 0, 2)),
    *(f"linalg.{f}(x * TABLE)" for f in ["det", "inv"]),
    *(
        f"linalg.solve(9 * EYE + x + 1j * (1 - EYE) * x[0], SPIN, assume_a={it!r}, lower={lower})"
        for it, lower in [("gen", True), ("sym", True), ("her", False), ("pos", True)]
    ),
    "linalg.solve(x * TABLE, x, transposed=True)",
    "np.linalg.solve(TABLE + SPIN, x)",
    "np.linalg.matrix_power(EYE + x[0], -2)",
    "np.linalg.det(2 * EYE + np.diag(x) @ np.linalg.inv(EYE + x[0]))",
    "np.linalg.det(EYE + np.tri(3) * x[1] @ linalg.inv(EYE + x[0]))",
    "np.linalg.det(EYE + np.diag(x) @ (TABLE @ TABLE.T))",
    "np.log(np.linalg.det(EYE + x[0] + 0j)) * (1 + 2j)",
    "np.linalg.multi_dot([x, C, x])",
    "np.linalg.tensordot(x, C, axes=1) + np.tensordot(C, x, 1)",
    "np.vstack([x, c], dtype=float)",
    "np.dstack([x, x**2])",  # NumPy crashes if one of these is an np.matrix.
    "np.dsplit(np.atleast_3d(x * c), 1)",
    "np.broadcast_to(x * c, (2, 3))",
    "np.reshape(x * C, 9, order='F')",
    "np.ndim(x * C) * np.size(x * C) * np.shape(x * c)[0] * x",
    "np.einsum('i,ij,j', x, C, x) + np.einsum('ij,j->i', C, x)",
    "np.matmul(C, x) + np.vecdot(C, x)",
    "np.average(x, weights=c) + np.average(c, weights=x) + np.average(x * C, axis=1)",
    "np.average(x * C, 0, weights=c) + np.average(C, axis=-1, weights=x, keepdims=True)",
    "np.apply_along_axis(np.prod, 1, x * C + 1)",
    "np.apply_over_axes(np.sum, x * C, [0])",
    "np.choose([0, 1, 0], [x, c])",
    "np.compress(MASK, x * c) + np.extract(MASK, x)",
    "np.insert(x, 1, c)",
    "np.take_along_axis(x * C, np.array([[2], [0], [1]]), 1)",
    "np.diff(x, prepend=c[0], n=2)",
    "np.pad(x * c, 1, mode='edge') + np.pad(x, 1, constant_values=2)",
    "np.where(MASK, x, c)",
    "np.where(x > 1, np.log(x - 1), c) + np.where((x < c) & ~(x > 1.5) | MASK, x, 0)",
    "np.where(x * C > 2, x * SPIN, 1j).imag + np.where(np.floor(x), c, x)",
    "np.select([x < 1, x < c], [x, 1 / (x - 0.75)], 2)",
    "np.piecewise(x, [x < 1.5, x < 1], [np.exp, 2, lambda t: -t]) * c",
    "(x > 1) * 2 + (x > 1).sum() + np.mean(x <= c) + np.count_nonzero(x > 1) + np.cumsum(x > 1)",
    "np.logical_xor(x > 1, x > c) * x + np.logical_or(x > 1, MASK) + np.logical_not(x > 1) / 2",
    "(x > 1).astype(float) + np.any(x > 1.8) * x + np.all(x > 0.8) * 3 + (x > 1) @ x",
    "np.heaviside(x - 1, 0.5) + np.round(x * c, 1) + np.around(x) + x.round(2) + np.fix(1 - x * c)",
    "x * 5 // c + x * 5 % c + np.floor_divide(3, x) + np.remainder(c, x) + round(x[0])",
    "np.divide(c, x - 1, out=np.zeros(3), where=x > 1)",
    "[a.__setitem__(x > 1, 3), a * c][1]",
    "TABLE[0][x.astype(int)] + TABLE[int(x[0]), -int(x[1])] + TABLE[:, int(x[2])] + x[int(x[0])]",
    "TABLE[x.astype(int)[:, None], [0, 2]] + TABLE[None, ..., int(x[0])].sum() + SPIN[int(x[1])]",
    "np.take(TABLE, np.array(x, dtype=int), axis=1) + (x * C).take(int(4 * x[0]))",
    "np.clip(x, 1, c) + np.clip(c, None, x) + x.clip(max=c) + x[0].clip(1, 1.5)",
    "np.interp(x, [0.7, 1, 1.6], c)",
    "np.polyval(c, x)",
    "np.poly1d(c)(x) + np.polynomial.Polynomial(c)(x)",
    "x * np.iscomplexobj(x * SPIN) + c * np.isrealobj(x)",
    "special.logit(x * c / 7)",
    "special.logsumexp(x * C, axis=1, b=c) + special.softmax(x * c)",
    "np.add.reduceat(x * c, [0, 2])",
    "((x * SPIN) ** 3 / (c + 1j * x) ** -2).real",
    "np.array([x[0] * 1j + 1, x @ c]).real + np.array([x[1] * SPIN[0], 2]).imag",
    "np.full(3, x[0]) * c + np.full_like(x, x[1]) + np.full_like(x, 2) + np.ones_like(x)",
    "np.zeros_like(x * SPIN).imag + np.empty_like(x * C).size * x",
    # Writes in place. `a` is a new array of ones, and `z` a complex one.
    "np.add.at(a, [0, 0, 2], x * c) or a",
    "np.multiply.at(a, [1, 1], x[:2]) or a * c",
    "[np.add(x, c, out=a), a][1]",
    "[np.exp(x, a), a * c][1]",
    "[np.cumsum(x * c, out=a), a][1]",
    "[np.dot(C, x, out=a), a][1]",
    "[np.clip(x, 1, c, out=a), a][1]",
    "[np.add(c, 1, out=a), a * x][1]",
    "[a.__iadd__(x * c), a][1]",
    "[np.ravel(a)[1:].__setitem__(..., x[1:]), a * c][1]",
    "[np.asarray(a).__setitem__(0, x @ c), a][1]",
    "[a.__setitem__(..., MASK), (a + a) * x * c][1]",
    "[a.__setitem__(..., 2), np.reciprocal(a) * x * c][1]",
    "a.fill(x @ c) or a",
    "np.copyto(a, x * c, where=MASK) or a",
    "np.put(a, [0, 2], x[1:]) or a * c",
    "np.putmask(a, MASK, x * c) or a",
    "np.place(a, MASK, x * c) or a",
    "np.put_along_axis(a, np.array([2, 0]), x[:2], 0) or a * c",
    "[M := np.array(C, float), np.fill_diagonal(M, x), M][2]",
    "[M := np.array(c, dtype=float), M.__setitem__(0, x[1]), M][2]",
    "[z.real.__setitem__(..., x), z.imag.__setitem__(0, x @ c), abs(z)][2]",
    "[setattr(z, 'imag', x * c), abs(z)][1]",
    "[r := z.real, z.__setitem__(..., x * SPIN * c), r][2]",
]

# NumPy gives these another meaning than exact arithmetic has, or they are not on the lists.
REFUSED = [
    "x.astype(np.float32)",
    "np.asarray(x, dtype=np.float16)",
    "np.sum(x, dtype=np.float32)",
    "np.sum(x, dtype=int)",
    "np.mean(x, 0, np.float32)",
    "np.add(x, c, dtype=np.float32)",
    "np.add(x, c, signature=(np.float32,) * 3)",
    "np.concatenate([x, c], dtype=np.float32)",
    "np.einsum('i,i', x, c, dtype=np.float32, casting='unsafe')",
    "np.full(3, x[0], dtype=int)",
    "np.full_like(c.astype(int), x[0])",
    "np.full_like(x, x[0], dtype=np.float32)",
    "[b := np.zeros(3, np.float32), b.__iadd__(x), b][2]",
    "[b := np.zeros(3, int), b.__setitem__(0, x[0]), b][2]",
    "[b := np.zeros_like(x, dtype=int), np.add.at(b, [0], x[0]), b][2]",
    "abs(np.correlate(x * SPIN, x * SPIN))",
    "x * np.isreal(x * SPIN)",
    "np.real_if_close(x * SPIN).real",
    "abs(np.emath.sqrt(x - 1))",
    "np.nansum(x)",
    "np.interp(x, [0.7, 1, 1.6], c, left=5)",
]


def _each(convert):
    return convert(VECTOR), convert(MATRIX)


# With these, a call must be traced if NumPy can compute it.
PLAIN = {
    **{
        np.dtype(dtype).name: _each(lambda array, dtype=dtype: array.astype(dtype))
        for dtype in (float, np.float32, np.float16, np.int64, np.int8, np.uint8)
    },
    "Fortran order": _each(np.asfortranarray),
}
# With these, it may also be refused.
OTHER = {
    "list": _each(np.ndarray.tolist),
    "bool": (VECTOR > 0, MATRIX > 0),
    "objects": _each(lambda array: array.astype(object)),
    "longdouble": _each(lambda array: array.astype(np.longdouble)),
    "complex": _each(lambda array: array * (1 + 0.5j)),
    "masked": _each(lambda array: np.ma.masked_equal(array, 3)),
    "matrix": _each(lambda array: np.atleast_2d(array).view(np.matrix)),
    "pandas": (pd.Series(VECTOR, [2, 0, 1]), pd.DataFrame(MATRIX)),
    "poly1d": (np.poly1d(VECTOR), MATRIX),
    "csr_matrix": (VECTOR, sparse.csr_matrix(MATRIX)),
    "csc_array": (VECTOR, sparse.csc_array(MATRIX)),
}


def as_function(call, operands):
    """A function of `x` that sums all that a call returns, with unequal weights."""
    names = {"np": np, "special": special, "stats": stats, "MASK": MASK, "SPIN": SPIN}
    names["__name__"] = "calls"
    names |= {"linalg": linalg, "EYE": np.eye(3)}
    names["c"], names["C"], names["TABLE"] = *operands, MATRIX
    source = f"""
def function(x):
    a, z = np.ones(3), np.full(3, 1 + 1j)
    answer = {call}
    answer = answer.toarray() if hasattr(answer, "toarray") else answer
    if isinstance(answer, np.ma.MaskedArray):
        return answer.sum().real
    entries = np.ravel(np.asarray(answer))
    return (entries @ np.sqrt(np.arange(2.0, 2 + len(entries)))).real
"""
    exec(source, names)
    return names["function"]
