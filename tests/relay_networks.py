"""Seeded networks for tests and benchmarks."""

import attrs
import numpy as np
from hypothesis import strategies as st

from wpr_plugins import (
    BeamLimit,
    CellularUser,
    EnergyEfficiency,
    Harvester,
    LeastHapPower,
    LinearHarvester,
    LogisticHarvester,
    Network,
    TableHarvester,
    solve,
)

LOGISTIC = LogisticHarvester(saturation=24e-3, steepness=150, midpoint=14e-3)
STEEP = LogisticHarvester(saturation=1e-3, steepness=6000, midpoint=1e-3)
# Two rectifiers that wake at about what a relay of the paper's layout receives.
_INPUTS = 1e-3 * 10 ** (np.arange(-15, 10, 4) / 10)
DEAD_ZONES = {
    "logistic": LogisticHarvester(saturation=8e-5, steepness=6e4, midpoint=1e-4),
    "table": TableHarvester(_INPUTS, _INPUTS * [0.15, 0.36, 0.5, 0.55, 0.54, 0.45, 0.25]),
}


@attrs.frozen
class SoftHarvester(Harvester):
    """A user's own curve, which offers nothing but its output."""

    knee: float

    def output(self, received):
        return 0.6 * self.knee * received**2 / (self.knee**2 + received**2)


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def paper_network(seed=0, relays=3, antennas=3, **overrides):
    """The paper's layout, with each channel at its mean gain in a random direction."""
    random = np.random.default_rng(seed)
    gain = 10**-2.5
    directions = gaussian(random, relays, antennas)
    directions *= np.sqrt(antennas) / np.linalg.norm(directions, axis=1, keepdims=True)
    to_user = gain / 3**2
    user = CellularUser(
        np.full(relays, np.sqrt(0.75 * to_user)), 0.25 * to_user * np.eye(relays), 2e-8
    )
    settings = {
        "hap_to_relay": np.sqrt(gain) * directions / np.linspace(2, 4, relays)[:, None],
        "relay_to_receiver": np.sqrt(gain) / 2 * np.exp(2j * np.pi * random.random(relays)),
        "hap_power": 50e-3,
        "noise_power": 1e-7,
        "harvester": LinearHarvester(0.5),
        "cellular_users": [user],
        "violation_probability": 0.3,
    }
    return Network(**settings | overrides)


def dead_zone_network(seed, relays, antennas, kind):
    """The paper's layout with Rayleigh fading, and too little power to wake all relays at once."""
    random = np.random.default_rng([seed, relays, antennas, len(kind)])
    network = paper_network(random, relays, antennas)
    spread = np.sqrt(network.most_received / network.hap_power / antennas)
    user = network.cellular_users[0]
    return attrs.evolve(
        network,
        hap_to_relay=spread[:, None] * gaussian(random, relays, antennas),
        relay_to_receiver=network.relay_to_receiver * gaussian(random, relays),
        hap_power={"logistic": 0.18, "table": 0.085}[kind] * 1.7 ** random.uniform(-1, 1),
        harvester=DEAD_ZONES[kind],
        cellular_users=[
            attrs.evolve(user, interference_limit=relays * random.uniform(7e-9, 25e-9))
        ],
    )


def array_network(seed, relays, antennas, kind="linear", errors=0.0):
    """The paper's layout with Rayleigh fading, and amplifiers a quarter above an equal share."""
    random = np.random.default_rng([seed, relays, antennas])
    power = {"linear": 0.32, "logistic": 32.0}[kind] / antennas
    network = paper_network(random, relays, antennas, hap_power=power)
    spread = np.sqrt(network.most_received / power / antennas)
    user = network.cellular_users[0]
    return attrs.evolve(
        network,
        hap_to_relay=spread[:, None] * gaussian(random, relays, antennas),
        hap_to_relay_error=errors,
        antenna_peak_power=1.25 * power / antennas,
        **{
            "linear": {"noise_power": 1e-8},
            "logistic": {
                "noise_power": 1e-6,
                "harvester": LOGISTIC,
                "cellular_users": [attrs.evolve(user, interference_limit=2e-5)],
            },
        }[kind],
    )


def random_user(random, gains, power):
    """A user of any kind of mean and covariance, whose limit matters at about `power`."""
    relays = len(gains)
    mean = gaussian(random, relays) * random.choice([0, 0.3, 1, 3, 10])
    kind = random.choice(["diagonal", "full", "singular", "zero"], p=[0.35, 0.3, 0.25, 0.1])
    if kind == "diagonal":
        factor = np.diag(random.uniform(0.1, 1, relays) * (random.random(relays) > 0.1))
    else:
        rank = {"full": relays, "singular": random.integers(1, max(relays, 2)), "zero": 0}[kind]
        factor = gaussian(random, relays, rank) / np.sqrt(max(rank, 1))
    factor = np.sqrt(gains)[:, None] * factor
    limit = (gains @ power) * 10 ** random.uniform(-3, 2)
    return CellularUser(np.sqrt(gains) * mean, factor @ factor.conj().T, limit)


def random_harvester(random, kind, received):
    """A harvester that bends somewhere among the powers that the relays receive."""
    knee = random.choice(received) * 10 ** random.uniform(-1.5, 0.5)
    if kind == "linear":
        return LinearHarvester(random.uniform(0.05, 1))
    if kind == "logistic":
        return LogisticHarvester(knee * random.uniform(0.2, 0.9), random.uniform(1, 8) / knee, knee)
    if kind == "own":
        return SoftHarvester(knee)
    inputs = knee * np.geomspace(0.05, 20, random.integers(3, 30))
    efficiency = random.uniform(0.3, 0.6, len(inputs)) * inputs * knee / (knee**2 + inputs**2) * 2
    outputs = np.maximum.accumulate(efficiency * inputs)
    sensitivity = random.choice([0.0, inputs[0], 0.3 * knee])
    return TableHarvester(inputs, outputs, sensitivity=sensitivity)


def stress_network(seed, relays=None, harvester=None):
    """A network from anywhere in the range that the library claims, awkward cases included."""
    random = np.random.default_rng(seed)
    drawn = random.choice([1, 2, 3, 0], p=[0.1, 0.2, 0.45, 0.25])
    relays = relays or drawn or int(np.exp(random.uniform(np.log(4), np.log(17))))
    antennas = int(np.exp(random.uniform(0, np.log(65))))

    def gains():
        spread = random.choice([0, 10, 30, 60])
        decibels = random.uniform(20, 120 - spread) + spread * random.permutation(
            np.linspace(0, 1, relays)
        )
        return 10 ** (-decibels / 10)

    directions = gaussian(random, relays, antennas)
    shape = random.choice(["free", "parallel", "near", "orthogonal"], p=[0.7, 0.1, 0.1, 0.1])
    if shape == "orthogonal":
        directions = np.eye(antennas)[np.arange(relays) % antennas]
    elif shape != "free":
        directions[1:] = directions[0] + (shape == "near") * 1e-4 * directions[1:]
    channels = np.sqrt(gains())[:, None] * directions
    hap_power = 10 ** random.uniform(-3, 1)
    received = hap_power * np.linalg.norm(channels, axis=1) ** 2
    kind = random.choice(["linear", "logistic", "table", "own"], p=[0.6, 0.2, 0.15, 0.05])
    return Network(
        hap_to_relay=channels,
        relay_to_receiver=np.sqrt(gains()) * gaussian(random, relays),
        hap_power=hap_power,
        noise_power=10 ** (random.uniform(-130, -10) / 10 - 3),
        harvester=random_harvester(random, harvester or kind, received),
        cellular_users=[random_user(random, gains(), received) for _ in range(random.integers(5))],
        violation_probability=random.choice([10 ** random.uniform(-4, 0) * 0.99, 1e-4, 0.3, 0.99]),
    )


def _decades(random, low, high, size=None):
    return 10 ** random.uniform(low, high, size)


def _users(network, change):
    return {"cellular_users": [attrs.evolve(it, **change(it)) for it in network.cellular_users]}


def _own_harvesters(network, random):
    kinds = ["linear"] if isinstance(network.harvester, LinearHarvester) else KINDS
    inputs = network.most_received[:, None]
    return {"harvester": [random_harvester(random, random.choice(kinds), it) for it in inputs]}


def _direct_link(network, random):
    noise = network.receiver_noise_power or network.noise_power
    heard = network.most_received
    relayed = np.minimum(
        heard / network.noise_power, heard * abs(network.relay_to_receiver) ** 2 / noise
    )
    gain = relayed.max() * _decades(random, -3, 0.5) * noise / network.hap_power / network.antennas
    return {"hap_to_receiver": np.sqrt(gain) * gaussian(random, network.antennas)}


def _hap_channels(network, random):
    def channel(user):
        gain = user.interference_limit / network.hap_power * _decades(random, -1, 5)
        return {"hap_channel": np.sqrt(gain) * gaussian(random, network.antennas)}

    return _users(network, channel)


def _beam_limit(network, random):
    rows = gaussian(random, 2, network.antennas) / np.sqrt(network.antennas)
    weights = rows.T * [1, random.choice([0, 1, -0.3])] @ rows.conj()
    return {"beam_limits": [BeamLimit(weights, network.hap_power * _decades(random, -3, 0))]}


def _efficiency(network, random):
    static = network.hap_power * _decades(random, -3, 1)
    return {"objective": EnergyEfficiency(random.uniform(0.1, 1), static)}


def _least_power(network, random):
    """The target is about what one relay gives with less power, and now and then out of reach."""
    weaker = attrs.evolve(network, hap_power=network.hap_power * _decades(random, -2, 0))
    found = solve(attrs.evolve(weaker, objective=None), "ts", iteration_limit=0)
    return {"objective": LeastHapPower(max(found.value * _decades(random, -0.2, 0.4), 1e-50))}


KINDS = ["linear", "logistic", "table", "own"]
# Each gives the changes that add it to a network `it`, at a size where it matters.
FEATURES = {
    "own harvesters": _own_harvesters,
    "own noise": lambda it, random: {
        "relay_noise_power": it.noise_power * _decades(random, -1.5, 1.5, it.relays),
        "receiver_noise_power": it.noise_power * _decades(random, -1.5, 1.5),
    },
    "interference": lambda it, random: {
        "relay_interference": it.noise_power
        * _decades(random, -1, 4, it.relays)
        * (random.random(it.relays) < 0.8)
    },
    "own probability": lambda it, random: _users(
        it, lambda _: {"violation_probability": 0.99 * _decades(random, -3, 0)}
    ),
    "mean interference": lambda it, random: _users(
        it, lambda _: {"protection": str(random.choice(["mean", "mean", "chance"]))}
    ),
    "direct link": _direct_link,
    "circuit power": lambda it, random: {
        "relay_circuit_power": it.most_received * _decades(random, -3, -0.3, it.relays)
    },
    "few relays": lambda it, random: {"most_active_relays": random.integers(1, max(it.relays, 2))},
    "antenna peaks": lambda it, random: {
        "antenna_peak_power": it.hap_power / it.antennas * _decades(random, -0.7, 0.5, it.antennas)
    },
    "HAP interference": _hap_channels,
    "beam limit": _beam_limit,
    "channel errors": lambda it, random: {
        "hap_to_relay_error": _decades(random, -2.5, -0.3, it.relays)
        * (random.random(it.relays) < 0.9)
    },
    "efficiency": _efficiency,
    "least power": _least_power,
}


def with_features(network, names, seed=0):
    random = np.random.default_rng([seed, 1])
    for name in names:
        network = attrs.evolve(network, **FEATURES[name](network, random))
    return network


def with_correlated_user(network, seed):
    """Neighbouring relays' channels have a correlation of one half, and the means any phase."""
    (user,), places = network.cellular_users, np.arange(network.relays)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(places)))
    covariance = user.covariance[0, 0] * 0.5 ** np.abs(places - places[:, None])
    user = attrs.evolve(user, mean=user.mean * phases, covariance=covariance)
    return attrs.evolve(network, cellular_users=[user])


def random_features(seed):
    """Few features or many, with at most one objective."""
    random = np.random.default_rng([seed, 2])
    share, (*names, efficiency, least_power) = random.choice([0.15, 0.3, 0.7]), FEATURES
    objective = [[], [], [efficiency], [least_power]][random.integers(4)]
    return [name for name in names if random.random() < share] + objective


@st.composite
def networks(draw, max_relays=3, harvester="linear"):
    """A Hypothesis strategy for networks of moderate scale, with users of every kind."""
    relays, antennas = draw(st.integers(1, max_relays)), draw(st.integers(1, 4))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    network = paper_network(random, relays, antennas, hap_power=10 ** draw(st.floats(-3, 0)))
    received, gains = network.most_received, np.full(relays, 1e-4)
    return attrs.evolve(
        network,
        noise_power=10 ** draw(st.floats(-11, -6)),
        harvester=random_harvester(random, harvester, received),
        cellular_users=[
            random_user(random, gains, received) for _ in range(draw(st.integers(0, 2)))
        ],
        violation_probability=draw(st.floats(0.01, 0.9)),
    )
