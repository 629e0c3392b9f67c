"""A local search for one information beam, where the relaxation uses several.

It draws beams by Gaussian randomisation, and refines the best by successive convex approximation.
Then it chooses X and τ anew, by cutting planes on the inner approximation around the best beam.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import monoopt
from monoopt import Answer, ConvexSet, HalfSpace, Member, Options, Status, Verdict
from wpr_plugins.exact.beams import random_mixtures
from wpr_plugins.exact.layout import INFORMATION, Query
from wpr_plugins.exact.oracle import AnswerBuilder, RelaySet
from wpr_plugins.exact.reduced import TINY
from wpr_plugins.exact.repair import Repair
from wpr_plugins.exact.subspace import Subspace
from wpr_plugins.model.fields import Complexes, Floats

# Tuning: more of each finds a better beam, and takes longer.
# The beams that are drawn, at no solve, and the best of them that are refined.
_RANDOM_BEAMS, _REFINED_BEAMS = 512, 3
# The solves that refine one beam, and the cuts that choose X and τ at the end.
_MOST_REFINEMENTS, _MOST_FINAL_ITERATIONS = 30, 40
# A refinement that gains less than this share of the accuracy is the last.
_LEAST_GAIN_SHARE = 1 / 4

# No design reaches this V or D, so no solve ends early by proving the point inside.
_UNREACHABLE = 1e100


def search_one_beam(region: RelaySet, relaxed: Member) -> Iterator[Member]:
    """Yield designs near a relaxed point, unless rank reduction already gives one as good."""
    repair: Repair = relaxed.design
    formulation, solution = region.formulation, repair.solution
    if repair.is_rank_one:
        return
    if region.loss(repair.with_one_beam, relaxed) <= region.allowed_loss(relaxed):
        return
    used = {
        phase: Subspace.used_by(covariance, formulation.reduced.hap)
        for phase, covariance in solution.covariances.items()
        if phase != INFORMATION
    }
    node = attrs.evolve(region.node, chords=None, cell=None)
    near = attrs.evolve(region, node=node, subspaces=region.subspaces | used)
    best = formulation.member(repair.real())
    for beam in (best.design.beam, *_best_random_beams(repair)):
        for member in _refine(near, beam, solution.query):
            best = max(best, member, key=formulation.value)
            yield member
    inner = Restriction(attrs.evolve(near, anchor=best.design.beam), best, formulation.is_gain)
    options = Options(rtol=region.accuracy, atol=0, iteration_limit=_MOST_FINAL_ITERATIONS)
    result = monoopt.solve(formulation.problem(inner, best), "cuts", options)
    yield max(inner.members, key=formulation.value)
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt


def _best_random_beams(repair: Repair) -> Complexes:
    """Returns the best of many random mixtures of the solution's beams, as rows."""
    beams, snr = repair.mixtures(random_mixtures(_RANDOM_BEAMS, repair.beams.shape[1]))
    return np.asarray(beams[np.argsort(-snr)[:_REFINED_BEAMS]])


def _refine(region: RelaySet, beam: Complexes, query: Query) -> Iterator[Member]:
    """Yield the design of each step of successive convex approximation from `beam`."""
    formulation, value = region.formulation, -math.inf
    point = formulation.point(_UNREACHABLE, query.noise, query.charging, _UNREACHABLE)
    for _ in range(_MOST_REFINEMENTS):
        found = AnswerBuilder(formulation, point, region.accuracy)
        attrs.evolve(region, anchor=beam).solve(found, query)
        if found.member is None:
            return
        yield found.member
        previous, value = value, formulation.value(found.member)
        if value - previous <= region.accuracy * _LEAST_GAIN_SHARE * abs(value):
            return
        beam = found.member.design.beam


class Restriction(ConvexSet):
    """Wraps an inner approximation, so that its cuts and its members never contradict each other.

    Its cuts may remove real designs, which the engine would take for a false answer. So each cut
    is raised to hold the members before it, and each member's V and D are lowered onto the cuts
    before it.

    Attributes:
        members: The members as they were found, before any lowering.
    """

    def __init__(self, region: ConvexSet, start: Member, is_gain: Floats) -> None:
        self._region, self.members, self._is_gain = region, [start], is_gain
        self._points, self._cuts = [start.x], list[HalfSpace]()

    def separate(self, point: Floats) -> Answer:
        """See `ConvexSet.separate`."""
        answer, member = self._region.separate(point), None
        if answer.member is not None:
            self.members.append(answer.member)
            height = answer.member.x * self._is_gain
            rest = answer.member.x - height
            allowed = (
                float(cut.offset - cut.normal @ rest) / max(float(cut.normal @ height), TINY)
                for cut in self._cuts
            )
            if (share := min([1.0, *allowed])) >= 0:  # Or else a cut removes it at any height.
                member = Member(rest + share * height, answer.member.design)
                self._points.append(member.x)
        cuts = [
            HalfSpace(cut.normal, max(cut.offset, (np.array(self._points) @ cut.normal).max()))
            for cut in answer.cuts
        ]
        self._cuts += cuts
        verdict = Verdict.UNDECIDED
        if any(cut.excludes(point) for cut in cuts):
            verdict = Verdict.OUTSIDE
        elif member is not None and (member.x >= point).all():
            verdict = Verdict.INSIDE
        return Answer(verdict, member, cuts)
