"""Receivers that have no IF to probe, as meters: IQ samples, audio, or a level reading."""
