"""The repair of a draft under time switching."""

from functools import cached_property

from wpr_plugins.exact.beams import factorize
from wpr_plugins.exact.layout import Phase, Term
from wpr_plugins.exact.repair import Repair
from wpr_plugins.model.fields import Complexes, Floats

ENERGY = Phase("energy", Term.CHARGING)


class SwitchingRepair(Repair):
    """The energy beams alone feed the harvesters. `Allocation.feed` is W_e in the span."""

    def planned_input(self) -> Floats:
        """`e_n = f_nᴴ W_e f_n`."""
        return self.reduced.delivered(self._planned_beams)

    def needed_reception(self) -> Floats:
        """`(a_n + c_n) κ_n`."""
        return self.snr * (self.reduced.interference + self.reduced.noise)

    def divide(self, received: Floats) -> tuple[Complexes, Floats, Floats]:
        """See `Repair.divide`."""
        return *self._energy[:2], self.reduced.input_snr(received)

    def further_energy(self) -> float:
        """`τ tr W_e`."""
        return self.draft.charging * self._energy[2]

    @cached_property
    def _planned_beams(self) -> Complexes:
        return factorize(self.draft.covariances[ENERGY])

    @cached_property
    def _energy(self) -> tuple[Complexes, Floats, float]:
        """W_e, topped up to what the relays need, what it gives them, and its power."""
        hap = self.reduced.hap
        beams = hap.topped_up(self._planned_beams, self.inputs, frugal=self.draft.is_frugal)
        beams = self.harvest.reaching_floors(beams, self.accuracy)
        return beams @ beams.conj().T, self.reduced.delivered(beams), hap.radiated(beams)
