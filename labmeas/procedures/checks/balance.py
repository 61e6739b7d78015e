"""Unequal tones do no harm to OIPn, but one of the two input levels is not what it seems."""

from collections.abc import Iterator

from labmeas.procedures.response import Response
from labmeas.procedures.search.check import Check
from labmeas.procedures.status import Finding

_USUAL_DB = 1.0  # the data-sheet terms of the uncertainty cover this much
_LIMIT_DB = 3.0  # in the intercept


def judge_gains(gains_db: tuple[float, float], weight: float) -> Iterator[Finding]:
    """Yield a finding if the gains from the two generators differ.

    `weight` is how many dB the intercept moves for each dB that one tone is wrong.
    """
    apart_db = abs(gains_db[0] - gains_db[1])
    if apart_db >= _USUAL_DB:
        message = (
            f"the signal from generator{1 if gains_db[0] < gains_db[1] else 2} comes out "
            f"{apart_db:.1f} dB weaker than the other, so one input level is not as stated. Check "
            "that generator's cable and the 'loss' of both generators, or run `labmeas "
            "calibrate`."
        )
        yield Finding(
            "tone balance",
            "tone-imbalance",
            weight * apart_db,
            message,
            fatal=True,
            final=True,
            limit_db=_LIMIT_DB,
        )


def out_of_band_weight(order: int) -> float:
    """The `weight` of one tone in an intercept that is measured out of band."""
    return 1 if order == 2 else 1 / 2


def judge_tones(response: Response) -> Iterator[Finding]:
    """Compare the two tones at the output. IIPn rests on the mean of their two drives."""
    return judge_gains(response.main.gains_db, weight=1 / 2)


def judge_on_channel(response: Response) -> Iterator[Finding]:
    """Compare the generators on a receiver's channel, the only place where each one shows."""
    trial = response.trial.latest_with("channel", "f2")
    for second in trial.of("channel", "f2"):
        gains_db = (trial.gain_db(trial.of("channel", "f1")[-1]).value, trial.gain_db(second).value)
        yield from judge_gains(gains_db, out_of_band_weight(response.order))


OF_TONES = Check(judge_tones)
ON_CHANNEL = Check(judge_on_channel)
