"""A simulated bench driven by plain SCPI, as a user's script would drive it."""

import numpy as np
import pyvisa

from labmeas.sim import simulate

AMPLIFIER = {"gain": 20, "nf": 4, "iip3": 5, "iip2": 30}
QUIET = {"phase_noise": -200, "noise_floor": -250}
LINES = {"read_termination": "\n", "write_termination": "\n"}


def mean_dbm(trace_dbm):
    return 10 * np.log10(np.mean(10 ** (np.asarray(trace_dbm) / 10)))


class Rig:
    def __init__(self, socket=False, losses=None, **table):
        roles = ("generator1", "generator2", "analyzer")
        resources = {r: f"TCPIP::{r}.invalid::5025::SOCKET" for r in roles} if socket else None
        self.sim = simulate({"tidy": True, **table}, resources=resources, losses=losses)
        self.manager = pyvisa.ResourceManager(self.sim.library)
        self.gen1, self.gen2, self.analyzer = map(self.open, roles)
        self.monitor, self.clock = self.sim.monitor, self.sim.clock

    def open(self, role):
        return self.manager.open_resource(self.sim.resources[role], **LINES)

    def tones(self, level_dbm, *frequencies_hz):
        for generator, frequency_hz in zip((self.gen1, self.gen2), frequencies_hz, strict=False):
            generator.query(f":FREQ {frequency_hz};:POW {level_dbm};:OUTP ON;*OPC?")
        return self

    def trace(self, centre_hz, settings=""):
        """A power-true zero-span trace on a Keysight X-Series, unless `settings` say otherwise."""
        self.analyzer.timeout = 1e6
        self.analyzer.write(
            f":INIT:CONT OFF;:FREQ:SPAN 0;CENT {centre_hz};:BAND 1kHz;:SWE:TIME 10;POIN 1001;"
            f":DET:TRAC AVER;:AVER:TYPE RMS;:POW:ATT 30;{settings}"
        )
        return self.fetch(":INIT;*WAI;")

    def fetch(self, before=""):
        return self.analyzer.query_ascii_values(f"{before}:TRAC? TRACE1", container=np.array)

    def level(self, centre_hz, settings=""):
        return mean_dbm(self.trace(centre_hz, settings))
