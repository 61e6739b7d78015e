"""The lineup analysis, and the bench's own intercept, against ngspice transients of netlists/.

    python benchmarks/ngspice.py [--write]

It needs ngspice on the PATH. Each part is first measured alone between 50 ohms, as a user would
measure it: S-parameters by an AC analysis, and OIP3 with two tones. labmeas gets only those
figures. --write stores them, with ngspice's results for the whole circuits, for the tests.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from labmeas import calc
from labmeas.runs.bench_intercept import Leak

NETLISTS = Path(__file__).parent / "netlists"
STORED = Path(__file__).parent.parent / "tests" / "calc" / "ngspice"
OHMS = 50.0
CHANNEL_HZ = 100e6
STEP_S = 20e-12  # the trapezoidal rule then moves 100 MHz by 13 ppm
SETTLING_S = 2e-6
PART_LEVEL_DBM = -40.0
LEAK_LEVEL_DBM, LEAK_PADS_DB = -30.0, (1, 6, 12, 20)

AMPLIFIERS = ("lna", "driver", "weak_driver")
# A circuit's tone spacing in Hz, its level per tone in dBm, and the same circuit as a lineup.
LINEUPS = {
    "mismatched": (1e6, -35.0, ["lna", "driver"]),
    "filter": (3e6, -35.0, ["lna", "bandpass", "driver"]),
    "pair": (0.25e6, -20.0, [{"branch": ["driver", "driver"]}]),
    "balanced": (0.25e6, -35.0, ["lna", {"hybrid": 90, "branch": ["driver", "weak_driver"]}]),
}
EXTRA_KEYS = {"weak_driver": "phase = -15\n"}


def simulate(circuit: str, commands: str, vectors: str) -> np.ndarray:
    """The vectors' columns after these commands, behind one column of time or frequency."""
    deck = f"""labmeas
{(NETLISTS / "parts.lib").read_text("utf-8")}
{circuit}
.options reltol=1e-6 vntol=1e-12 abstol=1e-15
.control
set wr_singlescale
set numdgt=15
{commands}
wrdata out.txt {vectors}
quit
.endc
.end
"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text(deck, "utf-8")
        subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(Path(folder, "out.txt"))


def touchstone(part: str) -> str:
    """The part's S-parameters. 2 V behind 50 ohms is an incident wave of 1 V."""
    circuit = f"""
V1 s1 0 AC 2
R1 s1 in1 {OHMS}
X1 in1 out1 {part}
R2 out1 0 {OHMS}
V2 s2 0 AC 2
R3 s2 out2 {OHMS}
X2 in2 out2 {part}
R4 in2 0 {OHMS}
"""
    rows = simulate(circuit, "ac lin 25 96meg 108meg", "v(in1) v(out1) v(in2) v(out2)")
    rows[:, [1, 7]] -= 1
    lines = [" ".join(f"{value:.9g}" for value in row) for row in rows]
    return "\n".join([f"! {part} of benchmarks/netlists, by ngspice", "# Hz S RI R 50", *lines, ""])


def peak_volts(level_dbm: float) -> float:
    return (2 * OHMS * 1e-3 * 10 ** (level_dbm / 10)) ** 0.5


def spectra(circuit: str, spacing_hz: float, vectors: str) -> list[np.ndarray]:
    """Each vector's level in dBm at the channel, and one and two spacings above it."""
    # A whole number of beats and of carrier cycles, so that every line falls on a bin.
    window_s = 1 / np.gcd(int(spacing_hz), int(CHANNEL_HZ))
    commands = f"tran {STEP_S} {SETTLING_S + window_s} {SETTLING_S} {STEP_S}\nlinearize"
    count = round(window_s / STEP_S)
    volts = simulate(circuit, commands, vectors)[:count, 1:]
    bins = np.round((CHANNEL_HZ + spacing_hz * np.arange(3)) * window_s).astype(int)
    peaks = np.abs(np.fft.rfft(volts, axis=0)[bins]) * 2 / count
    return list(20 * np.log10(peaks.T / peak_volts(0.0) + 1e-30))


def two_tones(circuit: str, spacing_hz: float, level_dbm: float) -> dict[str, float]:
    """Levels in dBm, for tones one and two spacings above the channel."""
    volts = 2 * peak_volts(level_dbm)
    bench = f"""
V1 s1 0 SIN(0 {volts} {CHANNEL_HZ + spacing_hz})
V2 s2 s1 SIN(0 {volts} {CHANNEL_HZ + 2 * spacing_hz})
Rsource s2 in {OHMS}
Rload out 0 {OHMS}
Bback back 0 V = V(in) - V(s2) / 2
{circuit}
"""
    output, back = spectra(bench, spacing_hz, "v(out) v(back)")
    names = ("intermod_dbm", "tone1_dbm", "tone2_dbm")
    levels = dict(zip(names, output, strict=True))
    levels |= {f"input_{name}": level for name, level in zip(names, back, strict=True)}
    return {name: round(float(level), 3) for name, level in levels.items()}


def oip3_dbm(levels: dict[str, float]) -> float:
    return (2 * levels["tone1_dbm"] + levels["tone2_dbm"] - levels["intermod_dbm"]) / 2


def lineup_text(stages: list, intercepts: dict[str, float], table: str = "stage") -> str:
    text = ""
    for stage in stages:
        text += f"[[{table}]]\n"
        if isinstance(stage, dict):
            text += f'name = "pair"\nhybrid = {stage.get("hybrid", 0)}\n\n'
            text += lineup_text(stage["branch"], intercepts, "stage.branch")
            continue
        text += f'name = "{stage}"\ntouchstone = "{stage}.s2p"\n{EXTRA_KEYS.get(stage, "")}'
        text += f"oip3 = {intercepts[stage]:.3f}\n\n" if stage in intercepts else "\n"
    return text


def measure(folder: Path) -> dict[str, dict]:
    """Write the parts' files and the lineups into the folder, and simulate each circuit."""
    for part in (*AMPLIFIERS, "bandpass"):
        (folder / f"{part}.s2p").write_text(touchstone(part), "utf-8")
    intercepts = {
        part: oip3_dbm(two_tones(f"X1 in out {part}", 0.5e6, PART_LEVEL_DBM)) for part in AMPLIFIERS
    }
    cases = {}
    for name, (spacing_hz, level_dbm, stages) in LINEUPS.items():
        (folder / f"{name}.toml").write_text(lineup_text(stages, intercepts)[:-1], "utf-8")
        circuit = (NETLISTS / f"{name}.cir").read_text("utf-8")
        cases[name] = {
            "plan": {"frequency": CHANNEL_HZ, "spacing": spacing_hz, "level": level_dbm},
            "ngspice": two_tones(circuit, spacing_hz, level_dbm),
        }
    (folder / "results.json").write_text(json.dumps(cases, indent=2) + "\n", "utf-8")
    return cases


def leak_iip3_dbm(pad_db: float) -> float:
    """The intercept of leak.cir at the DUT input, with this pad after each generator."""
    spacing_hz, loss_db = 1e6, pad_db + 6.02
    parameters = (
        f".param volts={2 * peak_volts(LEAK_LEVEL_DBM + loss_db)} pad_db={pad_db} "
        f"f1={CHANNEL_HZ + spacing_hz} f2={CHANNEL_HZ + 2 * spacing_hz}\n"
    )
    circuit = parameters + (NETLISTS / "leak.cir").read_text("utf-8")
    ((product_dbm, tone1_dbm, tone2_dbm),) = spectra(circuit, spacing_hz, "v(out)")
    return round(float(2 * tone1_dbm + tone2_dbm - product_dbm) / 2, 3)


def compare_leaks(folder: Path) -> None:
    simulated = {pad_db: leak_iip3_dbm(pad_db) for pad_db in LEAK_PADS_DB}
    (folder / "leak.json").write_text(json.dumps(simulated, indent=2) + "\n", "utf-8")
    print(f"\n{'bench IIP3':<20}{'ngspice':>9}{'labmeas':>9}{'error':>8}")
    for pad_db, theirs_dbm in simulated.items():
        ours_dbm = Leak(30.0, 6.02, 0.0, pad_db, pad_db + 6.02).iip3_dbm
        label = f"pads of {pad_db} dB"
        print(f"{label:<20}{theirs_dbm:9.3f}{ours_dbm:9.3f}{ours_dbm - theirs_dbm:8.3f}")


def compare(path: Path, plan: dict[str, float], simulated: dict[str, float]) -> None:
    found = calc.lineup(path, **plan)
    print(f"\n{path.stem:<20}{'ngspice':>9}{'labmeas':>9}{'error':>8}")
    for name, level_dbm in simulated.items():
        place = found.input if name.startswith("input_") else found.stages[-1]
        ours_dbm = getattr(place, name.removeprefix("input_"))
        print(f"{name:<20}{level_dbm:9.3f}{ours_dbm:9.3f}{ours_dbm - level_dbm:8.3f}")
    matched_dbm = calc.cascade(path, frequency=plan["frequency"]).oip3_dbm
    ours_dbm, theirs_dbm = found.stages[-1].orders[0].oip_dbm, oip3_dbm(simulated)
    print(f"{'in-band OIP3':<20}{theirs_dbm:9.3f}{ours_dbm:9.3f}{ours_dbm - theirs_dbm:8.3f}")
    print(f"{'cascade equation':<29}{matched_dbm:9.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="store the results for the tests")
    write = parser.parse_args().write
    if not shutil.which("ngspice"):
        parser.error("ngspice is not on the PATH. On Debian: apt-get install ngspice")
    with tempfile.TemporaryDirectory() as scratch:
        folder = STORED if write else Path(scratch)
        folder.mkdir(exist_ok=True)
        for name, case in measure(folder).items():
            compare(folder / f"{name}.toml", case["plan"], case["ngspice"])
        compare_leaks(folder)


if __name__ == "__main__":
    main()
