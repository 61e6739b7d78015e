"""What a result carries besides its verdict: notes, desense figures, and the drives tried."""

from typing import Any

from labmeas.core.dynamic_range import sfdr_db
from labmeas.core.power import to_db, to_linear
from labmeas.procedures import reference
from labmeas.procedures.evidence import Step, Trial, analyzer_noise, exceeds, noise
from labmeas.procedures.findings import Finding
from labmeas.results import Flag, Rung, Status


def notes(trial: Trial, main: Step, found: list[Finding]) -> list[Flag]:
    line, flags = main.line, []
    if not any(finding.code == "source-distortion" for finding in found):
        known_dbm = trial.part.source_ip_dbm
        message = (
            "nothing shows that the generators' own product is negligible; run `labmeas calibrate` "
            "for these tones"
            if known_dbm is None
            else f"the calibration shows only that the generators' own intercept is above "
            f"{known_dbm:.1f} dBm; calibrate with a higher max_input"
        )
        flags.append(Flag("source-unverified", message))
    over_db = reference.passband_db(trial).get(line.name, 0.0)
    if abs(over_db) > 1:
        message = (
            f"the gain at {line.name} is {over_db:+.1f} dB against the tones'; the input intercept "
            "uses the gain at the tones"
        )
        flags.append(Flag("product-gain", message))
    return flags


def desense_figures(
    trial: Trial, main: Step, iip_dbm: float, gain_db: float
) -> tuple[dict[str, Any], list[Flag]]:
    off, signal = trial.of("off")[0], trial.of("channel", "f1")[0]
    channel = noise(off)
    figures = {
        "snr_db": to_db(max(trial.signal(signal).mw, 1e-30) / channel.mw),
        "desense_db": to_db(max(to_linear(main.reading.level_dbm) / channel.mw, 1.0)),
    }
    if any(exceeds(off, floor) for floor in trial.of("floor")):
        message = (
            "a spur in the channel adds to its noise, so there is no minimum discernible signal "
            "(the intercept holds); move the channel"
        )
        return figures, [Flag("channel-spur", message)]
    own_mw = sum(analyzer_noise(off, stepped).mw for stepped in trial.of("stepped off"))
    share = own_mw / channel.mw
    if share > 0.7:
        message = (
            f"{100 * min(share, 1):.0f} % of the channel's noise is the analyzer's, so there is no "
            "minimum discernible signal (the intercept holds); add gain ahead of the analyzer"
        )
        return figures, [Flag("analyzer-noise", message)]
    # The readings took a slice of the channel; a receiver's figures are for all of it.
    width_hz = trial.point.noise_bandwidth_hz or off.noise_bandwidth_hz
    mds_dbm = to_db((channel.mw - own_mw) * width_hz / off.noise_bandwidth_hz) - gain_db
    figures |= {"mds_dbm": mds_dbm, "mds_bandwidth_hz": width_hz}
    figures["two_tone_range_db"] = sfdr_db(main.order, iip_dbm, mds_dbm)
    return figures, []


def rungs(trial: Trial, status: Status) -> list[Rung]:
    """Every drive that was tried, for the plots."""
    tried = []
    for past in (*trial.earlier(), trial):
        if trial.of("off") and not past.of("off"):
            continue  # the search, in another bandwidth: not on the desense curve
        for step in (step for line in trial.plan.lines for step in past.steps(line)):
            used = past is trial and step.seen and status == "ok"
            why = "noise" if not step.seen else status if past is trial else "search"
            tried.append(
                Rung(
                    level_dbm=round(step.level_dbm, 2),
                    tone_dbm=round(sum(step.tones_dbm) / 2, 3),
                    product_dbm=round(step.product_dbm, 3) if step.seen else None,
                    floor_dbm=round(to_db(step.floor.mw), 2),
                    order=step.order,
                    side=step.line.side,
                    used=used,
                    note="" if used else why,
                )
            )
    return tried
