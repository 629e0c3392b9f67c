"""Where to split a box, by violation transfer (Tawarmalani and Sahinidis).

An atom's violation is how far the relaxation's solution is off its graph, times its dual price.
Each node passes its violation on to its arguments, and the one that collects most is split. What
a tangent would mend hardly counts. A fractional integer goes first, and then a jump. An infinite
range is split into a finite piece and a tail, which starts ever further out, until intervals rule
it out or it is given up.

The sectors of moduli go before other nodes while they explain most of the gap. What a source of
rows hides is split once no atom does.
"""

from monoopt.formula.kernel.atom import Atom
from monoopt.formula.kernel.frontier import Frontier
from monoopt.formula.kernel.linear import Linear
from monoopt.formula.kernel.logarithms import Logarithms
from monoopt.formula.kernel.native import floor, inf, isfinite, sqrt
from monoopt.formula.kernel.node import Node, Variable
from monoopt.formula.kernel.operations.curve import Curve
from monoopt.formula.kernel.operations.interval import Interval
from monoopt.formula.kernel.operations.least import Least
from monoopt.formula.kernel.operations.moduli import Modulus, Sector
from monoopt.formula.kernel.operations.sinusoids import TURN
from monoopt.formula.kernel.pseudocosts import Pseudocosts
from monoopt.formula.kernel.relaxation import LinearRelaxation
from monoopt.formula.kernel.rounding import EPSILON, TINY, clip

# Tuning: any split keeps the bound true.
_EXPLAINED = 0.6  # Sectors go first if they explain this share of the gap, and hidden nodes after.
# A modulus at its lower limit counts as above it by a share of its size: by this one in its score,
_SCORED_LEEWAY = 0.01
_LEEWAY = 0.05  # and by this times the relative gap in what it explains. Less splits more sectors.
_MOST_LEVELS = 64  # A jump with more whole values in its range is narrowed through its argument.
_FEW_POINTS = 256  # Hidden integers with no more combinations are split before any sector.
_FINEST_GAP = 1e-7  # So are all, below this relative gap, which nears the simplex's tolerance.
_UNPRICED = 1e-3  # The weight, as a share of the gap, of a violation that has no dual price yet.
_MENDABLE = 1e-4  # The weight of a violation that a tangent mends. It only breaks ties.
_MIN_VIOLATION = 1e-2  # Only arguments of atoms with this share of the largest are candidates.
_LEAST_ATOM_WIDTH = 1e-6  # As a share of its size. It counts when an equation fixes the atom.
_WIDTH_WEIGHT = 0.1  # How much a candidate's width counts beside its violation.
_MIN_WIDTH = 0.03  # As a share of the widest candidate's. It keeps that one from waiting for ever.
_MIDDLE_WEIGHT = 0.75  # A split at the middle halves a box, and one at the solution cuts that off.
_SPLIT_FROM_ZERO = 0.25  # The share of the width at which a range that starts at zero is split.
_LEAST_PIECE = 0.1  # The least share of the width below a geometric mean.
_LEAST_CURVE_PIECE = 0.02  # The same on either side of where an S-curve is split.
_FINEST_VARIABLE = 1e-100  # As a share of the first box. It ends the halving towards zero.
_FINEST_FORM = 1e-9  # As a share of its size. The linear program cannot tell finer halves apart.
# These two are where a tail starts, as a multiple of its variable's span.
_NEAR_TAIL = 10.0  # A nearer one is split before anything else, as it has no column.
_FARTHEST_TAIL = 1e15  # A further one is not split again.


def _rising_chain(node: Node) -> list[Atom]:
    """The curves through which alone an objective depends on a modulus, or on the least of some.

    The cutoff limits that node exactly, so their chords never keep a box open. A split of the least
    would only leave slivers just above the cutoff, so it is listed too.
    """
    chain: list[Atom] = []
    while isinstance(node, (Linear, Curve)):
        parts = [part for part in node.arguments() if not isinstance(part, Interval)]
        if isinstance(node, Curve):
            chain.append(node)
        elif len(parts) != 1:
            return []
        node = parts[0]
    if isinstance(node, Least):
        chain.append(node)
    return chain if isinstance(node, (Least, Modulus)) and not node.gains_down else []


class Branching:
    """Chooses a node and a place on it.

    Attributes:
        node: The choice.
        below: Where the first half ends.
        above: Where the second half starts.
    """

    node: Node
    below: float
    above: float
    pseudocosts: Pseudocosts
    _relaxation: LinearRelaxation
    _candidates: list[Node]
    _last_resorts: list[Node]
    _moduli: list[Modulus]
    _blameless: list[Atom]
    _s_curves: list[Curve]

    def __init__(self, relaxation: LinearRelaxation, candidates: list[Node]) -> None:
        self._relaxation, self._candidates = relaxation, candidates
        self.pseudocosts = Pseudocosts(relaxation)
        for node in candidates:
            node.branchable = True
        self._moduli = relaxation.program.moduli
        self._last_resorts = relaxation.program.free[:]
        for modulus in self._moduli:
            if modulus.gains_up:
                self._last_resorts += [modulus.sector, modulus]
        self._blameless = _rising_chain(relaxation.program.objective)
        self._s_curves = []
        for source in relaxation.program.sources:
            self._last_resorts += source.splittable
            if isinstance(source, Logarithms):
                logarithms: Logarithms = source
                self._s_curves += logarithms.curves

    def choose(self, bound: float, cutoff: float) -> bool:
        """Set `node`, `below` and `above`. False if the box is too small to split."""
        gap = bound - cutoff
        scale = gap if isfinite(gap) else 1.0
        total = self._transfer_violations(scale)
        if self._choose_fraction(bound, cutoff) or self._choose_jump():
            return True
        if self._prefers_levels(gap) and self._choose_hidden(-inf):
            return True
        if self._choose_sector(scale, _EXPLAINED):
            self._place()
            return True
        if total < _EXPLAINED * gap and self._choose_hidden(cutoff):
            return True
        if (
            self._choose_tail(gap)
            or self._choose_by_violation(total)
            or self._choose_sector(scale, 0.0)
            or self._choose_widest()
        ):
            self._place()
            return True
        return False

    def store_parts(self, frontier: Frontier, bound: float) -> None:
        """Store the halves. A full circle falls into thirds, since halves would have no planes."""
        node = self.node
        low, high = node.low, node.high
        if isinstance(node, Sector) and high - low > TURN:
            self.below, self.above = low + TURN / 3, high - TURN / 3
            node.low, node.high = self.below, self.above
            frontier.store(bound)
        node.low, node.high = self.above, high
        frontier.store(bound)
        node.low, node.high = low, self.below
        frontier.store(bound)
        node.high = high

    def _transfer_violations(self, gap: float) -> float:
        """Give each atom its violation, pass that on to the arguments, and return the total."""
        program = self._relaxation.program
        self._relaxation.price_atoms()
        node: Node
        for node in program.nodes:
            node.violation, node.is_candidate = 0.0, False
        total = largest = 0.0
        for atom in program.atoms:
            atom.violation = self._violation(atom, gap)
        for atom in self._blameless:
            atom.violation = 0.0
        for atom in program.atoms:
            total += atom.violation
            if atom.violation > 0 and atom.has_tangents(1.0 if atom.excess > 0 else -1.0):
                atom.violation *= _MENDABLE
            largest = max(largest, atom.violation)
        for atom in program.atoms:
            atom.is_candidate = atom.violation > _MIN_VIOLATION * largest
        for modulus in self._moduli:
            if modulus.excess > 0:  # Only a narrower sector lowers its plane.
                modulus.sector.violation, modulus.violation = modulus.violation, 0.0
                modulus.sector.is_candidate, modulus.is_candidate = modulus.is_candidate, False
        for node in reversed(program.nodes):
            if node.violation > 0 or node.is_candidate:
                node.transfer_violation()
        return total

    def _violation(self, atom: Atom, gap: float) -> float:
        width = atom.high - atom.low
        if not isfinite(width):
            return gap
        price = atom.price
        if atom.gains_up if atom.excess > 0 else atom.gains_down:
            price += _UNPRICED * gap * (atom.share() if atom.column >= 0 else 1.0)
        miss = abs(atom.excess) / (width + _LEAST_ATOM_WIDTH * atom.magnitude() + TINY)
        return clip(price * min(miss, 1.0), 0.0, 1e300)

    def _choose_fraction(self, bound: float, cutoff: float) -> bool:
        """Choose a fractional integer, if there is one."""
        if not self.pseudocosts.choose(bound, cutoff):
            return False
        self.node = self.pseudocosts.chosen
        self.below = floor(self.node.relaxed)
        self.above = self.below + 1
        return True

    def _choose_tail(self, gap: float) -> bool:
        """Choose the nearest tail, of those that keep the relaxation from seeing a trade-off."""
        is_unbounded = gap == inf and self._relaxation.program.objective.high == inf
        nearest, found = _FARTHEST_TAIL if is_unbounded else _NEAR_TAIL, False
        for variable in self._relaxation.program.variables:
            if variable.high - variable.low == inf and (variable.gains_up or variable.gains_down):
                distance = self._distance(variable)
                matters = is_unbounded or (variable.gains_up and variable.gains_down)
                if matters and distance < nearest:
                    nearest, self.node, found = distance, variable, True
        return found

    def _distance(self, variable: Node) -> float:
        """How far from zero a tail starts, in spans."""
        return abs(clip(0.0, variable.low, variable.high)) / variable.span

    def _choose_sector(self, gap: float, least: float) -> bool:
        """Choose the sector with the largest violation, if sectors explain `least` of the gap.

        A modulus that must fall to its lower limit explains all of it, even if it has no price yet.
        """
        best = priced = furthest = 0.0
        leeway = _LEEWAY * min(gap / (self._relaxation.program.objective.magnitude() + TINY), 1.0)
        for modulus in self._moduli:
            if modulus.gains_up and modulus.excess > 0 and self._can_split(modulus.sector):
                room = modulus.relaxed - modulus.low + leeway * modulus.relaxed + TINY
                priced += modulus.sector.violation
                furthest = max(furthest, modulus.excess / room)
                score = modulus.sector.violation + gap * modulus.excess / (
                    room + _SCORED_LEEWAY * modulus.relaxed
                )
                if score > best:
                    best, self.node = score, modulus.sector
        return max(priced / gap, furthest) >= least and best > 0

    def _prefers_levels(self, gap: float) -> bool:
        """Whether the hidden nodes are whole, and nearly fixed or in a gap too fine for sectors."""
        program, points = self._relaxation.program, 1.0
        for source in program.sources:
            for node in source.splittable:
                if not isinstance(node, Variable):
                    return False
                variable: Variable = node
                if not variable.integer:
                    return False
                points *= variable.high - variable.low + 1
        is_fine = gap < _FINEST_GAP * program.objective.magnitude()
        return points > 1 and (points <= _FEW_POINTS or is_fine)

    def _choose_hidden(self, cutoff: float) -> bool:
        """Choose the node that a source of rows blames most, and the place that it names."""
        program, best = self._relaxation.program, 0.0
        for source in program.sources:
            source.blame()
            for node in source.splittable:
                if node.violation > best and self._can_split(node):
                    best, self.node = node.violation, node
        # Prices may miss a violation. But if the free nodes beat the cutoff, no plane can help.
        if best > 0 and not program.at_relaxed() > cutoff:
            return False
        if best > 0:
            self._split_at(clip(self.node.relaxed, self.node.low, self.node.high))
        return best > 0

    def _choose_jump(self) -> bool:
        """Choose the jump with the largest violation, if that counts. Its values are split."""
        best = 0.0
        for jump in self._relaxation.program.jumps:
            jump.round_limits()  # Halves of whole values must not skip one.
            width = jump.high - jump.low
            is_split = 1 <= width <= _MOST_LEVELS if jump.whole else self._can_split(jump)
            if is_split and jump.is_candidate and jump.violation > best:
                best, self.node, self.below = jump.violation, jump, jump.place_split()
                self.above = self.below + 1 if jump.whole else self.below
        return best > 0

    def _choose_by_violation(self, total: float) -> bool:
        widest = 0.0
        for node in self._candidates:
            if node.is_candidate and self._can_split(node):
                widest = max(widest, node.share())
        best = 0.0
        for node in self._candidates:
            if node.is_candidate and self._can_split(node) and node.share() >= _MIN_WIDTH * widest:
                score = node.violation + _WIDTH_WEIGHT * total * node.share()
                if score > best:
                    best, self.node = score, node
        return best > 0

    def _choose_widest(self) -> bool:
        widest = -1.0
        for node in self._last_resorts:
            if self._can_split(node) and node.share() > widest:
                widest, self.node = node.share(), node
        return widest >= 0

    def _can_split(self, node: Node) -> bool:
        width = node.high - node.low
        if isinstance(node, Variable):
            if width == inf:
                return (node.gains_up or node.gains_down) and self._distance(node) < _FARTHEST_TAIL
            return width > 4 * EPSILON * node.magnitude() + _FINEST_VARIABLE * node.span
        return width > _FINEST_FORM * (node.magnitude() + node.span)

    def _place(self) -> None:
        """Split near the middle, but lower next to zero, where logarithms and ratios bend most."""
        node = self.node
        width, inside = node.high - node.low, clip(node.relaxed, node.low, node.high)
        offset = _MIDDLE_WEIGHT * width / 2 + (1 - _MIDDLE_WEIGHT) * (inside - node.low)
        place = node.low + offset
        if isinstance(node, Sector):
            place = node.low + width / 2
        elif width == inf:
            place = self._start_of_tail(node)
        elif node.low == 0:
            place = _SPLIT_FROM_ZERO * width
        elif node.low > 0 and not isinstance(node, Variable):
            place = max(sqrt(node.low) * sqrt(node.high), node.low + _LEAST_PIECE * width)
        for curve in self._s_curves:
            if curve.a is node:
                edge = _LEAST_CURVE_PIECE * width
                place = clip(curve.furthest_from_chord(), node.low + edge, node.high - edge)
        self._split_at(place)

    def _split_at(self, place: float) -> None:
        self.below = self.above = place
        if isinstance(self.node, Variable):
            variable: Variable = self.node
            if variable.integer:
                self.below = min(floor(place), variable.high - 1)
                self.above = self.below + 1

    def _start_of_tail(self, variable: Node) -> float:
        """Zero if that is inside, and else a distance that grows faster than geometrically."""
        if variable.low < 0 < variable.high:
            return 0.0
        distance = self._distance(variable)
        return variable.sign() * variable.span * (4 + distance * (4 + sqrt(distance)))
