"""The waves in a row of linear two-ports, between a matched source and a matched load."""

from collections.abc import Mapping, Sequence

import numpy as np

from labmeas.core.grid import Complex
from labmeas.core.power import Array


class Ladder:
    """Two-port k lies between planes k and k + 1. Each has one S-matrix for every line."""

    def __init__(self, matrices: Sequence[Complex]) -> None:
        from skrf.network import connect_s

        self._matrices = matrices
        behind = np.broadcast_to(np.array([[0j, 1], [1, 0]]), matrices[0].shape)
        self.reflections: list[Complex] = [behind[:, 0, 0]]  # at each plane, towards the load
        for s in reversed(matrices):
            behind = connect_s(s, 1, behind, 0)
            self.reflections.insert(0, behind[:, 0, 0])

    def round_trips(self) -> Array:
        """At each two-port's output, what is left of a wave after it has gone back and forth."""
        pairs = zip(self._matrices, self.reflections[1:], strict=True)
        return np.array([np.abs(s[:, 1, 1] * reflection) for s, reflection in pairs])

    def waves(
        self, incident: Complex | float, sources: Mapping[int, Complex]
    ) -> tuple[Complex, Complex]:
        """The forward and the backward wave at each plane.

        `sources[k]` holds the waves that two-port k sends by itself out of its input and output.
        """
        count, lines = len(self._matrices), len(self._matrices[0])
        forward, sent_back = np.zeros((2, count + 1, lines), dtype=complex)
        passed = np.zeros((count, lines), dtype=complex)
        # From the load: the waves that the sources behind each plane make without any drive.
        for k in reversed(range(count)):
            s, reflection = self._matrices[k], self.reflections[k + 1]
            leftward, rightward = sources.get(k, (0.0, 0.0))
            echoes = 1 / (1 - s[:, 1, 1] * reflection)
            passed[k] = s[:, 1, 0] * echoes
            forward[k + 1] = (rightward + s[:, 1, 1] * sent_back[k + 1]) * echoes
            sent_back[k] = leftward + s[:, 0, 1] * (sent_back[k + 1] + reflection * forward[k + 1])
        # From the source: add what each two-port passes on.
        forward[0] = incident
        for k in range(count):
            forward[k + 1] += passed[k] * forward[k]
        return forward, np.array(self.reflections) * forward + sent_back
