"""The primal heuristic: rough designs, and the local searches that start from them."""

from itertools import zip_longest

import numpy as np

from monoopt import Run
from wpr_plugins.exact.beams import factorize, random_mixtures
from wpr_plugins.exact.formulation import Formulation
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.exact.repair import Allocation
from wpr_plugins.model.fields import Flags
from wpr_plugins.nonlinear_eh.hulls.beams import best_beam
from wpr_plugins.nonlinear_eh.hulls.local_search import AWAKE_SHARE, SqpSearch, awake
from wpr_plugins.nonlinear_eh.hulls.master import MasterSolution
from wpr_plugins.nonlinear_eh.hulls.paths import Paths
from wpr_plugins.nonlinear_eh.hulls.pricing import Prices
from wpr_plugins.nonlinear_eh.hulls.schemes import RoughDesign, SchemeLaw

# Tuning:
# Work is sized for a relative gap in this range. A finer one would be lost in the solver's error.
_FINEST_GAP, _COARSEST_GAP = 1e-8, 0.1
# While the gap is wide, it is sized for this share of that gap, up to the second number.
_OPEN_SHARE, _COARSEST_WORKING_GAP = 0.03, 1e-3
# A local search stops at the first of these shares of that gap, and goes on to the second only if
# it has found a better design. Smaller shares polish further, in more iterations.
_LOCAL_GAP_SHARES = (3e-3, 1e-4)
# More random beams round a covariance better, and take longer.
_RANDOM_BEAMS = 128
# A design has this many neighbours with one relay more, and as many with one fewer. Each costs a
# local search.
_NEIGHBOURS = 4
# Rounding turns a relay fully on if the input that it lacks costs less than the first share of its
# amplitude, and it has more than the second share of all amplitude.
_CHEAP_SHARE, _LEAST_AMPLITUDE_SHARE = 0.25, 1e-6
# Rounding switches on a relay with a circuit if it is on by this share. Less tries more relays.
_LEAST_ON_SHARE = 0.5
# A search from a design that does not charge at all starts at this τ.
_FIRST_CHARGING = 0.01
# This floor keeps divisions finite.
_LEAST_DIVISOR = 1e-200


def relative_gap(run: Run) -> float:
    """The relative gap that the search aims at."""
    return min(max(run.tolerance / run.value, _FINEST_GAP), _COARSEST_GAP)


def working_gap(run: Run, bound: float) -> float:
    """The relative gap to size work for. It is coarser while `bound` is far above the value."""
    return max(relative_gap(run), min((bound / run.value - 1) * _OPEN_SHARE, _COARSEST_WORKING_GAP))


class HullHeuristic:
    """Offers designs to a run, and remembers which sets of awake relays it has tried.

    Attributes:
        bound: The search's bound, which says how far a design is worth polishing.
    """

    def __init__(self, formulation: Formulation, paths: Paths, run: Run) -> None:
        self._formulation, self._paths, self._law, self._run = formulation, paths, paths.law, run
        self.bound = np.inf
        self._tried: set[bytes] = set()
        self._centre, self._neighbours = b"", list[RoughDesign]()

    def try_first_starts(self) -> None:
        """Search from all relays at full power, under the best beam for `Σ |g_n|² f_n f_nᴴ`.

        Where a few relays may do better than all, the best design so far is a start too.
        """
        law, reduced, hap = self._law, self._law.reduced, self._law.reduced.hap
        first: Allocation = self._formulation.start.design
        assert first.beam is not None
        radiated = hap.radiated(first.beam) if law.energy_weight else 1.0
        channels = hap.shrunk_channels
        if reduced.most_direct and hap.is_limited:
            beam = best_beam(hap, np.outer(channels[-1], channels[-1].conj()), radiated)
            self._run.offer(self._formulation.member(self._formulation.without_relays(beam)))
        channels = channels[: reduced.relays]
        beam = best_beam(hap, (channels.T * reduced.link_gain) @ channels.conj(), radiated)
        inputs, forwarded = np.outer(law.first_shares, reduced.heard(beam))
        charging = first.charging or _FIRST_CHARGING
        power = np.full(reduced.relays, np.inf)
        if reduced.has_switches:
            gross = reduced.link_gain * reduced.harvest(inputs)
            power = law.net_power(np.arange(reduced.relays), gross, 1 / charging)
        start = RoughDesign(beam, beam[:, None], charging, inputs, forwarded, power)
        self._offer(start, improve=True)
        if reduced.has_switches or reduced.most_direct or hap.is_uncertain or law.energy_weight:
            assert self._run.best is not None
            self._offer(_as_start(law, self._run.best.design), improve=True)

    def try_rounding(self, solution: MasterSolution, prices: Prices, *, improve: bool) -> None:
        """Round `solution`, and search from it if asked, or if its set of awake relays is new."""
        start = _rounded(self._law, solution, prices)
        relays = awake(self._paths, start).tobytes()
        is_new = relays not in self._tried
        self._tried.add(relays)
        self._offer(start, improve=improve or is_new)

    def try_neighbour(self) -> None:
        """Search from the next start that differs from the best design in one relay's state."""
        assert self._run.best is not None
        best = _as_start(self._law, self._run.best.design)
        if (centre := awake(self._paths, best).tobytes()) != self._centre:
            self._centre, self._neighbours = centre, _neighbours(self._paths, best)
        if self._neighbours:
            self._offer(self._neighbours.pop(0), improve=True)

    def _offer(self, start: RoughDesign, *, improve: bool) -> None:
        """Offer `start`. Search from it if asked, or if it is the best design so far."""
        run, search = self._run, SqpSearch(self._paths, start)

        def has_gained() -> bool:
            before = run.value
            if (allocation := search.allocation()) is not None:
                run.offer(self._formulation.member(allocation))
            return run.value > before

        if has_gained() or improve:
            run.counts["local_searches"] += 1
            for share in _LOCAL_GAP_SHARES:
                run.check_time()
                search.improve(share * working_gap(run, self.bound))
                if not has_gained():
                    break


def _rounded(law: SchemeLaw, solution: MasterSolution, prices: Prices) -> RoughDesign:
    """Each relay at the mean of its columns, under the one beam that serves them best."""
    reduced, columns, covariance = law.reduced, solution.columns, solution.covariances[0]
    inputs, forwarded, power, amplitude = map(
        solution.mean, (columns.inputs, columns.forwarded, columns.power, columns.amplitude)
    )
    # A relay that is on for a small share gets the whole input of that state, if input is cheap.
    when_on = solution.mean(columns.amplitude * columns.inputs) / (amplitude + _LEAST_DIVISOR)
    is_cheap = prices.harvest * (when_on - inputs) < amplitude * _CHEAP_SHARE
    is_cheap &= amplitude > _LEAST_AMPLITUDE_SHARE * amplitude.sum()
    inputs = np.maximum(inputs, when_on * is_cheap)
    if reduced.has_switches:
        power = power * _chosen_relays(reduced, solution)
    beams = law.fewest_beams(covariance)
    beam = beams[:, -1]
    if beams.shape[1] > 1:
        factors = beams, factorize(covariance)
        mixed = [random_mixtures(_RANDOM_BEAMS, it.shape[1]) @ it.T for it in factors]
        tries = np.vstack([beam, *mixed])
        loads = np.abs(tries @ reduced.hap.rows.conj().T) ** 2 @ reduced.hap.weights.T
        loads[:, 0] /= reduced.hap.radiated(beams) if law.energy_weight else 1.0
        tries /= np.sqrt(loads.max(axis=1, keepdims=True))
        wanted = np.maximum(forwarded + law.drawn(inputs), _LEAST_DIVISOR)
        heard = reduced.hap.heard(tries)
        served = np.minimum(heard[:, : reduced.relays] / wanted, 1) @ amplitude
        beam = tries[np.argmax(served + heard[:, reduced.relays :] @ prices.direct)]
    energy = law.energy_beams(beam, solution.covariances[-1])
    inputs = np.maximum(inputs, law.free_inputs(energy))
    return RoughDesign(beam, energy, solution.point.charging, inputs, forwarded, power, beams)


def _chosen_relays(reduced: ReducedNetwork, solution: MasterSolution) -> Flags:
    """The relays to switch on: those with the most amplitude, as far as the cap allows.

    One with a circuit must be mostly on, unless no other relay is on by more.
    """
    share = solution.mean(np.sign(solution.columns.amplitude))
    share *= (reduced.circuit == 0) | (share >= min(_LEAST_ON_SHARE, share.max()))
    amplitude = solution.mean(solution.columns.amplitude) * (share > 0)
    return np.asarray((np.argsort(np.argsort(-amplitude)) < reduced.most_active) & (share > 0))


def _as_start(law: SchemeLaw, design: Allocation) -> RoughDesign:
    assert design.beam is not None
    charging = design.charging or _FIRST_CHARGING
    return RoughDesign(
        beam=design.beam,
        energy=law.energy_beams(design.beam, design.feed),
        charging=charging,
        inputs=design.inputs,
        forwarded=np.maximum(law.reduced.heard(design.beam) - law.drawn(design.inputs), 0),
        power=law.reduced.link_gain * design.power / charging,
    )


def _neighbours(paths: Paths, start: RoughDesign) -> list[RoughDesign]:
    """Starts with one relay more awake, or one fewer, as no local search crosses a dead zone.

    First come those that gain most amplitude for the square of the turn of the beam that wakes
    them. They alternate with the weakest of the relays that are held at their thresholds.
    """
    reduced, noise = paths.reduced, paths.reduced.network.noise_power
    knee, is_awake = paths.curves.knee / noise, awake(paths, start)
    turn = (np.sqrt(knee) - np.sqrt(start.inputs)) / np.sqrt(reduced.most_received)
    amplitude = np.sqrt(reduced.link_gain * reduced.harvest(knee))
    asleep = np.flatnonzero((start.inputs < AWAKE_SHARE * knee) & (knee < reduced.most_received))
    asleep = asleep[np.argsort(-amplitude[asleep] / turn[asleep] ** 2)]
    held = np.flatnonzero(is_awake & (AWAKE_SHARE * start.inputs < paths.curves.threshold / noise))
    held = held[np.argsort(amplitude[held])]
    more = [_woken(paths.law, start, relay, knee[relay]) for relay in asleep[:_NEIGHBOURS]]
    fewer = [
        start._replace(inputs=start.inputs * (np.arange(reduced.relays) != relay))
        for relay in held[:_NEIGHBOURS]
    ]
    return [it for pair in zip_longest(more, fewer) for it in pair if it is not None]


def _woken(law: SchemeLaw, start: RoughDesign, relay: int, knee: float) -> RoughDesign:
    """`start`, with its energy beams turned towards one relay until that is past its knee."""
    channel, wanted = law.reduced.channels[relay], knee / AWAKE_SHARE
    signals = channel.conj() @ start.energy + _LEAST_DIVISOR**0.5
    missing = signals * max(wanted**0.5 / np.linalg.norm(signals) - 1, 0)
    energy = start.energy + np.outer(channel, missing) / law.reduced.most_received[relay]
    energy = law.scaled(energy)
    inputs, power = start.inputs.copy(), start.power.copy()
    inputs[relay], power[relay] = knee, np.inf
    return law.with_energy(start._replace(inputs=inputs, power=power), energy, relay, wanted - knee)
