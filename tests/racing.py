"""Times formulas beside SCIP, which is given the same NumPy functions. All times are CPU times.

To add families to a benchmark, give `race` a row for each size, whose makers return a
`formula_families.Case`.
"""

import math
import multiprocessing
import operator
import signal
import time
from statistics import geometric_mean

import numpy as np

LIMIT = 10.0


def _function(name):
    def method(self):
        import pyscipopt

        return Scip(getattr(pyscipopt, name)(self.expression), self.model, self.lift)

    return method


class Arithmetic:
    """What follows from a sum and a product."""

    def __radd__(self, other):
        return self + other

    def __rmul__(self, other):
        return self * other

    def __sub__(self, other):
        return self + -1.0 * other

    def __rsub__(self, other):
        return -self + other

    def __neg__(self):
        return self * -1.0


class Scip(Arithmetic):
    """A real SCIP expression that NumPy can compute with.

    With `lift`, each quotient becomes a variable, with `quotient * divisor == dividend`.
    """

    imag = 0.0

    def __init__(self, expression, model, lift):
        self.expression, self.model, self.lift = expression, model, lift

    def _apply(self, function, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        if isinstance(other, complex | ScipComplex):
            return function(ScipComplex(self, 0.0), other)
        other = other.expression if isinstance(other, Scip) else float(other)
        return Scip(function(self.expression, other), self.model, self.lift)

    def _divide(self, top, bottom):
        if not self.lift or isinstance(bottom, float):
            return top / bottom
        quotient, divisor = self.model.addVar(lb=None), self.model.addVar(lb=None)
        self.model.addCons(divisor == bottom)
        self.model.addCons(quotient * divisor == top)
        return quotient

    def __add__(self, other):
        return self._apply(operator.add, other)

    def __mul__(self, other):
        return 0.0 if isinstance(other, float) and other == 0 else self._apply(operator.mul, other)

    def __truediv__(self, other):
        return self._apply(self._divide, other)

    def __rtruediv__(self, other):
        return self._apply(lambda a, b: self._divide(b, a), other)

    def __pow__(self, other):
        if isinstance(other, Scip):
            return (other * self.log()).exp()
        return self._apply(operator.pow, other)

    def __abs__(self):
        return Scip(abs(self.expression), self.model, self.lift)

    def conjugate(self):
        return self

    def log2(self):
        return self.log() / math.log(2)

    real = property(conjugate)
    exp, log, sqrt, sin, cos = map(_function, ("exp", "log", "sqrt", "sin", "cos"))


class ScipComplex(Arithmetic):
    """A complex one. Each part is a `Scip` or a float."""

    def __init__(self, real, imag):
        self.real, self.imag = real, imag

    def __add__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        return ScipComplex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        real = self.real * other.real - self.imag * other.imag
        return ScipComplex(real, self.real * other.imag + self.imag * other.real)

    def __abs__(self):
        return Modulus(self.real**2 + self.imag**2)

    def conjugate(self):
        return ScipComplex(self.real, -self.imag)

    def exp(self):
        return ScipComplex(np.cos(self.imag), np.sin(self.imag)) * np.exp(self.real)


class Modulus(Scip):
    """A root whose square is stated without it."""

    def __init__(self, square):
        super().__init__(square.sqrt().expression, square.model, square.lift)
        self.square = square

    def __pow__(self, other):
        return self.square if other == 2 else super().__pow__(other)


class ScipArray(np.ndarray):
    """An array of expressions, for what NumPy does not pass on to each of them."""

    real = property(np.frompyfunc(operator.attrgetter("real"), 1, 1))
    imag = property(np.frompyfunc(operator.attrgetter("imag"), 1, 1))

    def __array_wrap__(self, array, context=None, return_scalar=False):
        return array.view(ScipArray) if array.ndim else array[()]

    def min(self, **_):
        """A variable below all entries. That is their minimum only where more of it is better."""
        first = self.flat[0]
        least = first.model.addVar(lb=None)
        for entry in self.flat:
            first.model.addCons(least <= entry.expression)
        return Scip(least, first.model, first.lift)


def scip(case, objective, excess, lift=False):
    """Seconds, which are `LIMIT` if the gap stays open, and the best value.

    SCIP runs in a child that a timer ends. While it multiplies out a product it heeds no limit
    and no interrupt, and can fill the machine's memory.
    """
    context = multiprocessing.get_context("fork")  # The functions cannot be pickled.
    answers = context.SimpleQueue()

    def once():
        signal.setitimer(signal.ITIMER_REAL, LIMIT)  # A CPU timer would make CPU times coarse.
        return _scip_once(case, objective, excess, lift)

    process = context.Process(target=lambda: answers.put(_repeated(once)))
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGALRM), "SCIP has failed"
    return (LIMIT, None) if answers.empty() else answers.get()


def _scip_once(case, objective, excess, lift):
    import pyscipopt

    model = pyscipopt.Model()
    started = time.process_time()
    model.hideOutput()
    model.setParams({"limits/gap": case.rtol, "limits/absgap": case.atol or 0.0})
    box = zip(*np.broadcast_arrays(case.lower, case.upper, case.integer), strict=True)
    variables = [model.addVar(lb=a, ub=b, vtype="I" if whole else "C") for a, b, whole in box]
    x = np.array([Scip(variable, model, lift) for variable in variables]).view(ScipArray)
    for term in excess(x) if excess else ():
        model.addCons(term.expression <= 0)
    height = model.addVar(lb=None)
    model.addCons(height <= objective(x).expression)
    model.setObjective(height, "maximize")
    if lift and model.getNVars() == len(variables) + 1:
        return LIMIT, None
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit"), model.getStatus()
    return time.process_time() - started, model.getObjVal()


def ours(make):
    """Seconds, tracing included, which are `LIMIT` if the gap stays open, and the result."""

    def once():
        case, started = make(), time.process_time()
        result = case.solve(callback=lambda _: time.process_time() > started + LIMIT)
        return time.process_time() - started if result.proven else LIMIT, result

    return _repeated(once)


def _repeated(solve):
    """The median seconds of up to five solves, and the last answer."""
    times = []
    while len(times) < 5 and sum(times) < 0.3:
        seconds, answer = solve()
        times.append(seconds)
    return float(np.median(times)), answer


def show(seconds):
    if seconds >= LIMIT:
        return "open"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{float(f'{1e3 * seconds:.2g}'):g} ms"


def race(rows, with_scip=True):
    """Print a table. A row is a family's name, its size, and a maker of a case for each seed."""
    print(f"Each solve is stopped at {LIMIT:g} s, which then counts as its time.\n")
    print("| Family | Size | Mean of the seeds | First seed | Nodes | SCIP | Ratio | Rewritten |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    ratios, best_ratios = [], []
    for family, size, makers in rows:
        runs = [ours(make) for make in makers]
        (seconds, result), case = runs[0], makers[0]()
        mean = geometric_mean(run[0] for run in runs)
        cells = [family, size, show(mean), show(seconds), f"{result.counts['nodes']:,}"]
        if with_scip:
            theirs, value = scip(case, case.objective, case.excess)
            slack = 1e-4 * abs(value or 0.0) + (case.atol or 0.0)  # For SCIP's own tolerances.
            assert value is None or value <= result.bound + slack, "SCIP found more"
            others = [scip(case, case.objective, case.excess, lift=True)[0]]
            others += [scip(case, *case.rewritten)[0]] if case.rewritten else []
            ratios.append(theirs / seconds)
            best_ratios.append(min(theirs, *others) / seconds)
            helped = show(min(others)) if min(others) < 0.8 * theirs else ""
            cells += [show(theirs), f"{ratios[-1]:,.0f}", helped]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    for name, found in [("the same formulas", ratios), ("SCIP's best form", best_ratios)]:
        if found:
            mean, least = geometric_mean(found), min(found)
            print(
                f"\nWith {name}, the ratio's geometric mean is {mean:.0f}, its least {least:.1f}."
            )
