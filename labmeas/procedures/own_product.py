"""The product that the analyzer makes of the tones, as its intercept predicts it."""

from labmeas.core.power import Value
from labmeas.procedures.evidence import Part

_NONE_DB = -200.0  # stands for no product at all
_HIGH_ORDER_DB = 10.0  # data sheets give no fifth-order intercept, so allow this much more


def attenuator_slope(order: int) -> int:
    """The dB by which the analyzer's product falls against the DUT's, per dB of attenuation.

    Any odd order falls by 2, since the analyzer's IM3 of the DUT's IM3 lands on the fifth order.
    """
    return 2 if order % 2 else 1


def own_product_db(
    part: Part, order: int, attenuation_db: Value, iip_dbm: float, gain_db: float
) -> Value:
    """The analyzer's product against that of a DUT with this intercept, at any drive."""
    if part.tone_gain_db is None:
        return attenuation_db * 0.0 + _NONE_DB
    over_db = iip_dbm + part.tone_gain_db - attenuation_db - part.own[order].analyzer_dbm
    # A filtered tone is weaker than the gain in the channel would make it.
    filtered_db = part.tone_gain_db + part.output_loss_db - gain_db
    return attenuator_slope(order) * over_db + filtered_db + (_HIGH_ORDER_DB if order > 3 else 0.0)
