"""The relay's law and each part of the hull search's bound, against the raw equations."""

import attrs
import numpy as np
import pytest
from relay_networks import DEAD_ZONES, dead_zone_network, gaussian, stress_network, with_features
from relay_reference import least_gain

from wpr_plugins import LinearHarvester
from wpr_plugins.exact.node import Chords
from wpr_plugins.exact.reduced import ReducedNetwork
from wpr_plugins.nonlinear_eh.hulls import pricing
from wpr_plugins.nonlinear_eh.hulls.local_search import SqpSearch
from wpr_plugins.nonlinear_eh.hulls.paths import Paths
from wpr_plugins.nonlinear_eh.hulls.pricing import HullNode, Prices
from wpr_plugins.nonlinear_eh.hulls.receiver import Point, ReceiverBox, ReceiverCut
from wpr_plugins.nonlinear_eh.hulls.receptions import Receptions
from wpr_plugins.nonlinear_eh.hulls.relay import PathPoints
from wpr_plugins.nonlinear_eh.hulls.schemes import RoughDesign, SplittingLaw, SwitchingLaw

laws = pytest.mark.parametrize("law", [SwitchingLaw, SplittingLaw])


def unlike_relays():
    reduced = ReducedNetwork(dead_zone_network(0, 6, 4, "logistic"))
    reduced.harvesters = (*DEAD_ZONES.values(), LinearHarvester(0.4)) * 2
    return reduced


def true_power(reduced, relay, inputs):
    """`Q_n(e)`, for inputs in watts."""
    outputs = [reduced.harvesters[n].output(row) for n, row in zip(relay, inputs, strict=True)]
    return reduced.link_gain[relay, None] * outputs / reduced.network.noise_power


def random_prices(random, reduced):
    """Within a few decades of where each matters, and at times zero."""
    relays, most = np.arange(reduced.relays), reduced.most_received
    power = true_power(reduced, relays, most[:, None] * reduced.network.noise_power)[:, 0]
    amplitude = np.sqrt(power * most / (1 + most))

    def near(typical):
        factors = 10 ** random.uniform(-3, 2, len(relays)) * (random.random(len(relays)) > 0.15)
        return typical * factors

    harvest, snr = near(amplitude / most), near(amplitude / most)
    noise = random.choice(near(amplitude * (1 + most) / power))
    unused = np.zeros((2, 1, 1)), 0.0, np.zeros(len(relays)), 0.0, np.empty(0), np.empty((2, 0))
    return Prices(harvest, snr, noise, near(amplitude / power), 0.0, *unused)


def sampled_values(random, reduced, segments, prices):
    """`v - β s - μ' κ - y q - μ e` at points of each segment, at its best among many κ."""
    relay, (low, high) = segments.relay, segments.inputs[:, :, None]
    shares = np.append(random.random(4), [0, 1])
    inputs = np.minimum(low + (high - low) * shares, high)
    # The dead zone stops short of a jump, and the segments of a jump go straight up.
    least, most = segments.outputs[:, :, None]
    power = true_power(reduced, relay, inputs) * (most > 0)
    upright = (least + (most - least) * shares) * reduced.link_gain[relay, None]
    power = np.where(low == high, upright / reduced.network.noise_power, power)[:, :, None]
    snr = reduced.most_received[relay, None, None] * np.append(10 ** random.uniform(-9, 0, 300), 1)
    used = np.sqrt(power * snr / (1 + snr)) - prices.noise * power / (1 + snr)
    used = np.maximum((used - prices.forwarded[relay, None, None] * snr).max(axis=2), 0)
    costs = prices.harvest[relay, None] * inputs / reduced.network.noise_power
    return (used - prices.power[relay, None] * power[:, :, 0] - costs).max(axis=1)


def box_of(law, noise=(0, 1), charging=(1, 1), direct=(0, 0), radiated=((1, 1), (1, 1)), **edges):
    low, high = map(Point._make, zip(noise, charging, direct, *radiated, strict=True))
    return ReceiverBox(low, high, law, **{"max_noise": 1e9} | edges)


def whole(reduced, charging=(1e-300, 1)):
    nothing, box = np.zeros(reduced.relays), box_of(SwitchingLaw(reduced), charging=charging)
    return HullNode(starts=nothing, stops=nothing + np.inf, box=box, cell_rows=None, tangents=None)


@pytest.mark.parametrize("kind", ["logistic", "table", "linear", "own", "unlike"])
def test_each_segments_bound_holds_against_the_true_curve_at_random_prices(kind):
    random = np.random.default_rng(len(kind))
    for seed in range(12):
        is_unlike = kind == "unlike"
        reduced = unlike_relays() if is_unlike else ReducedNetwork(stress_network(seed, 4, kind))
        if not reduced.relays:
            continue
        paths, node = Paths(SwitchingLaw(reduced)), whole(reduced)
        for error in (1e9, 1e-3):
            prices = random_prices(random, reduced)
            segments = pricing.segments_of(paths, node)
            size = pricing.solve_subproblems(paths, node.box, segments, prices).best.max() + 1e-300
            solved = pricing.refine_subproblems(paths, node, segments, prices, error * size)
            sampled = sampled_values(random, reduced, solved.segments, prices)
            assert (sampled <= solved.bounds).all()


@pytest.mark.parametrize("kind", DEAD_ZONES)
def test_dividing_segments_makes_the_bound_tight_and_leaves_no_hole(kind):
    random, reduced = np.random.default_rng(0), ReducedNetwork(dead_zone_network(0, 6, 4, kind))
    paths, node = Paths(SwitchingLaw(reduced)), whole(reduced)
    for _ in range(5):
        prices = random_prices(random, reduced)._replace(noise=0.0)
        solved = pricing.refine_subproblems(paths, node, paths.segments, prices, 1e-5)
        sampled = sampled_values(random, reduced, solved.segments, prices)
        reached = np.maximum.reduceat(sampled, solved.segments.firsts)
        assert solved.best == pytest.approx(reached, rel=1e-2, abs=1e-3)
    segments = paths.segments
    follows = np.diff(segments.relay) == 0
    assert segments.width.min() < 1
    for ends in (segments.inputs, segments.outputs):
        assert (ends[0, 1:] == ends[1, :-1])[follows].all()
    is_sloped = segments.outputs[1] * (segments.inputs[0] < segments.inputs[1]) > 0
    on_curve = DEAD_ZONES[kind].output(segments.inputs[:, is_sloped])
    assert segments.outputs[:, is_sloped] == pytest.approx(on_curve, rel=1e-12, abs=0)
    lasts = np.append(~follows, True)
    assert (segments.inputs[1, lasts] >= reduced.network.most_received[reduced.live]).all()


def true_values(random, law, box, segments, prices):
    """The best of many designs on each segment, by the raw equations with every feature."""
    reduced, relay, shape = law.reduced, segments.relay, (len(segments.relay), 1500)
    share = np.clip(random.uniform(-0.3, 1.3, shape), 0, 1)
    (low, high), (least, most) = segments.inputs[:, :, None], segments.outputs[:, :, None]
    watts, unit = np.minimum(low + (high - low) * share, high), reduced.network.noise_power
    upright = (least + (most - least) * share) * reduced.link_gain[relay, None] / unit
    gross = np.where(low == high, upright, true_power(reduced, relay, watts) * (most > 0))
    pace = np.clip(random.uniform(box.pace[0] / 2, box.pace[1] * 1.2, shape), *box.pace)
    is_on, relay = segments.position[:, None] >= 1, relay[:, None]
    power = gross - is_on * reduced.link_gain[relay] * reduced.circuit[relay] * pace
    inputs, is_split = watts / unit, law.phases == 1
    forwarded = reduced.most_received[relay] * np.minimum(10 ** random.uniform(-6, 0.5, shape), 1)
    kept = forwarded / (forwarded + inputs * is_split)
    snr = forwarded / (kept * reduced.interference[relay] + reduced.noise[relay])
    snr = np.minimum(snr, reduced.most_snr[relay])
    noise = np.maximum(power, 0) / (1 + snr)
    values = np.sqrt(snr * noise) - prices.noise * noise - prices.power[relay] * power
    values -= prices.forwarded[relay] * forwarded + prices.harvest[relay] * inputs
    values += prices.circuit[relay] * pace - prices.active * is_on
    return np.where(power >= 0, values, -np.inf).max(axis=1)


@laws
@pytest.mark.parametrize(
    "names",
    [
        ["own noise"],
        ["interference"],
        ["circuit power"],
        ["own noise", "interference", "circuit power"],
    ],
    ids=", ".join,
)
def test_each_segments_bound_holds_and_is_tight_under_the_features_of_a_relay(law, names):
    random, excess = np.random.default_rng(0), []
    for seed in range(6):
        network = dead_zone_network(seed, 4, 2, [*DEAD_ZONES][seed % 2])
        reduced = ReducedNetwork(with_features(network, names, seed))
        charging = np.sort(10 ** random.uniform(-1, 1, 2)) if law.phases > 1 else (1.0, 1.0)
        paths, node = Paths(law(reduced)), whole(reduced, charging)
        prices = random_prices(random, reduced)
        size = pricing.solve_subproblems(paths, node.box, paths.segments, prices).best.max() + 1e-3
        prices = prices._replace(
            forwarded=prices.forwarded if law.phases > 1 else prices.harvest,
            circuit=size * 10 ** random.uniform(-3, 0, reduced.relays) * (reduced.circuit > 0),
            active=size * random.choice([0, 0.1]),
        )
        solved = pricing.refine_subproblems(paths, node, paths.segments, prices, 1e-3 * size)
        sampled = true_values(random, paths.law, node.box, solved.segments, prices)
        assert (sampled <= solved.bounds).all()
        excess += [
            (solved.best - np.maximum.reduceat(sampled, solved.segments.firsts)).max() / size
        ]
    assert np.median(excess) < 0.02


@laws
@pytest.mark.parametrize("has_direct", [False, True])
@pytest.mark.parametrize("has_cost", [False, True])
def test_the_rate_of_each_cell_holds_inside_it(law, has_direct, has_cost):
    random, is_timed, inside = np.random.default_rng(0), law is SwitchingLaw, 0
    for _ in range(100):
        noise, charging, direct = np.sort(10 ** random.uniform(-4, 3, (3, 2)))
        charging, direct = charging if is_timed else (1.0, 1.0), direct if has_direct else (0, 0)
        weight, static = 10 ** random.uniform(-2, 3, 2) if has_cost else (0.0, 1.0)
        radiated = np.sort(random.random((2, 2))) ** (3 * has_cost)
        radiated[1] **= is_timed
        box = box_of(law(unlike_relays(), weight, static), noise, charging, direct, radiated)
        signs = np.column_stack([random.choice([1, -1], (2, 2)), np.ones((2, 4))])
        cuts = [*map(ReceiverCut._make, 10 ** random.uniform(-3, 2, (2, 6)) * signs)]
        rates = box.rates(cuts, total=1e30)
        grids = [box.grid(axis, cells) for axis, cells in enumerate(rates.shape)]
        lows = np.ix_(*(grid[: max(len(grid) - 1, 1)] for grid in grids))
        highs = np.ix_(*(grid[len(grid) > 1 :] for grid in grids))
        shares = np.clip(random.uniform(-0.5, 1.5, (5, *rates.shape)), 0, 1)
        x, tau, d, u, u_e = (a + (b - a) * it for a, b, it in zip(lows, highs, shares, strict=True))
        amplitude = np.min(
            [
                k + (nu + beta * x) / tau - delta * d + on_u * u + on_e * u_e
                for k, nu, beta, delta, on_u, on_e in cuts
            ],
            axis=0,
        )
        frame = static * (2 + weight * u + is_timed * tau * (1 + weight * u_e))
        true = np.log1p(amplitude**2 * tau / (1 + x) + d) / np.log(2) / frame
        assert (true <= rates)[amplitude >= 0].all()
        inside += np.count_nonzero(amplitude >= 0)
    assert inside > 100


def test_a_cut_that_limits_the_direct_link_bounds_the_rate_exactly():
    box = box_of(SplittingLaw(unlike_relays()), direct=(0, 10))
    rates = box.rates([ReceiverCut(0.33, 0, 0, 0.1)], total=100)
    assert rates.max() == pytest.approx(np.log2(1 + 3.3) / 2, rel=1e-9)


def test_the_edge_at_min_charging_covers_designs_that_do_not_charge():
    law = SwitchingLaw(unlike_relays())
    box = box_of(law, charging=(0.01, 1.0), direct=(0.0, 3.0), min_charging=0.01)
    assert box.rates([ReceiverCut(0, 0, 0, 0)], total=100).max() >= np.log2(1 + 3) / 2


def test_the_edge_at_max_noise_covers_noisier_designs():
    # One relay with κ = 100 and any power has V² = 100 X, and `V <= 500 + X / 20` touches it there.
    box = box_of(SplittingLaw(unlike_relays()), (0.0, 1e4), max_noise=1e4)
    assert box.rates([ReceiverCut(500, 0, 1 / 20, 0)], total=100)[-1] >= np.log2(1 + 100) / 2


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e308])
def test_prices_that_are_not_finite_give_no_low_bound(wild):
    reduced = unlike_relays()
    paths, sound = Paths(SwitchingLaw(reduced)), random_prices(np.random.default_rng(0), reduced)
    with np.errstate(all="ignore"):
        prices = sound._replace(forwarded=np.full(reduced.relays, wild), matrix_size=6 * wild)
        subproblems = pricing.solve_subproblems(paths, whole(reduced).box, paths.segments, prices)
        assert pricing.lagrangian_cut(paths.law, prices, subproblems).constant == np.inf
        box = whole(reduced, (0.1, 1.0)).box
        rates = [box.rates([ReceiverCut(1, it, it, 0)], total=100) for it in (wild, 1e9)]
        assert (rates[0] >= rates[1]).all()


def test_wild_prices_do_not_multiply_the_segments():
    reduced = unlike_relays()
    paths, prices = Paths(SwitchingLaw(reduced)), random_prices(np.random.default_rng(0), reduced)
    pricing.refine_subproblems(paths, whole(reduced), paths.segments, prices, error=-1.0)
    assert len(paths.segments.relay) < 10_000


@pytest.mark.parametrize(
    "names", [[], ["antenna peaks", "HAP interference"]], ids=["free", "limits"]
)
def test_no_beam_earns_more_under_its_worst_errors_than_the_priced_rows_allow(names):
    random, shares = np.random.default_rng(0), []
    for seed in range(5):
        network = with_features(
            dead_zone_network(seed, 5, 4, "logistic"), [*names, "channel errors"], seed
        )
        hap, errors = ReducedNetwork(network).hap, network.hap_to_relay_error
        for count in (1, 1, 2, 3):
            beams, other = gaussian(random, 2, 4, count) * 10 ** random.uniform(-2, 0)
            rows, chords = Receptions.of(hap.channels_against(other)), Chords.root(hap)
            rows = rows.with_discs(hap, hap.channels_against(beams), np.ones(5, dtype=bool))
            if count == 1:  # Each chord is that of an interval around the beam's own alignment.
                aim = hap.nominal(beams) / hap.radiated(beams) / hap.gains * (1 - errors) ** 2
                rows = rows.with_chords(attrs.evolve(chords, low=0.9 * aim, high=1.1 * aim))
            prices = random.random(len(rows.listener)) ** 4 * (rows.listener < 4)
            with np.errstate(invalid="ignore"):
                merged, own = rows.merged(prices, 1 + 0.3 * gaussian(random, len(prices)))
            sent = hap.basis @ beams
            true = [
                least_gain(channel, sent @ sent.conj().T, error)
                for channel, error in zip(hap.on_antennas, errors, strict=True)
            ]
            earned = np.vdot(beams, merged.matrix(hap, own)[0] @ beams).real
            shares += [prices @ np.array(true)[rows.listener] / earned]
    assert 0.9 < max(shares) <= 1 + 1e-12


@laws
@pytest.mark.parametrize("weight", [0.0, 30.0])
@pytest.mark.parametrize("names", [[], ["antenna peaks", "direct link"]], ids=["free", "limits"])
def test_the_local_search_has_the_true_gradient_under_errors(law, weight, names):
    random = np.random.default_rng(0)
    network = with_features(dead_zone_network(0, 6, 3, "logistic"), names)
    reduced = ReducedNetwork(
        attrs.evolve(network, hap_to_relay_error=[0, 0.01, 0.1, 0.2, 0.3, 0.95])
    )
    beams, most = 0.2 * gaussian(random, 3, 3), reduced.most_received
    start = RoughDesign(beams[0], beams[1:].T, 0.7, most / 4, most / 9, np.full(6, np.inf))
    search = SqpSearch(Paths(law(reduced, weight, 2.0)), start)
    at = search._variables - 0.01
    steps = 1e-6 * np.eye(len(at))
    slopes = [
        (search._evaluate(at + it).loss - search._evaluate(at - it).loss) / 2e-6 for it in steps
    ]
    assert search._evaluate(at).gradient == pytest.approx(slopes, abs=1e-5)


def test_a_tangent_holds_everywhere_and_touches_whatever_the_relays_noise():
    random, reduced = np.random.default_rng(0), unlike_relays()
    reduced.noise = 10 ** random.uniform(-2, 2, reduced.relays)
    reduced.most_snr = reduced.most_received / reduced.noise
    law, relay = SplittingLaw(reduced), np.arange(reduced.relays).repeat(500)
    own_noise, most = reduced.noise[relay], reduced.most_received[relay]
    touch, power, price = 10 ** random.uniform(-3, 0, (3, len(relay)))
    forwarded = most * 10 ** random.uniform(-6, 0, len(relay))

    def value(power, forwarded):
        noise = power * own_noise / (own_noise + forwarded)
        return np.sqrt(noise * forwarded / own_noise) - 0.01 * noise - price / most * forwarded

    _, constant, slope, _ = tangent = law.tangent(
        PathPoints(relay, touch, touch), 0.01, price / most
    )
    assert (value(power, forwarded) <= constant + slope * power).all()
    assert value(touch, tangent.forwarded) == pytest.approx(constant + slope * touch, rel=1e-2)


@laws
def test_a_laws_jacobians_match_differences(law):
    random, reduced = np.random.default_rng(0), unlike_relays()
    reduced.interference = 10 ** random.uniform(-1, 2, reduced.relays)
    law, relay, beam = law(reduced), np.arange(reduced.relays), slice(0, 2 * reduced.span)
    variables = random.normal(size=beam.stop + (reduced.relays, 1 + beam.stop)[law.phases - 1])

    def logarithms(variables):
        heard = reduced.heard(law.beams(variables[beam])[0])
        _, (charging, inputs, forwarded) = law.decode(variables[beam.stop :], heard)
        amplitude, noise = law.output(PathPoints(relay, inputs, inputs), forwarded)
        return np.log(np.hstack([charging, amplitude**2, noise]))

    supply, jacobians = law.differentiate(variables, beam)
    points = PathPoints(relay, supply.inputs, supply.inputs)  # A harvester with q = e.
    outputs = law.output_jacobians(points, supply.forwarded, jacobians.inputs, jacobians)
    steps = 1e-6 * np.eye(len(variables))
    slopes = [(logarithms(variables + it) - logarithms(variables - it)) / 2e-6 for it in steps]
    assert pytest.approx(np.array(slopes), abs=1e-6) == np.vstack([jacobians.charging, *outputs]).T
