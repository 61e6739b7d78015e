"""A receiver that gives only a level reading, used by substitution.

The reading is only ever compared with itself. The tones are raised until it reaches some value,
and then an on-channel signal is raised until it reaches the same value. That signal equals the
product, whatever the receiver's noise, and however coarse or bent its scale.
"""
