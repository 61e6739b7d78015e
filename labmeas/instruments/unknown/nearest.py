"""The bundled families whose commands an unknown instrument is most likely to take."""

from difflib import SequenceMatcher

from labmeas.files.toml import validate
from labmeas.instruments.commands import CHANNEL
from labmeas.instruments.families import Family, bundled_families
from labmeas.instruments.profile import AnalyzerProfile, GeneratorProfile

_MAKER_LETTERS = 5  # enough to tell the makers apart, however they end their names


def nearest_analyzers(identity: str) -> list[AnalyzerProfile]:
    profiles = (family.profile() for family in _by_nearness(identity))
    return [profile for profile in profiles if isinstance(profile, AnalyzerProfile)]


def nearest_generators(identity: str, channel: int | None) -> list[GeneratorProfile]:
    """For a channel, only families that can name one, with `{channel}` still in their commands."""
    families = [family for family in _by_nearness(identity) if family.kind == "generator"]
    if channel is None:
        profiles = (family.profile() for family in families)
        return [profile for profile in profiles if isinstance(profile, GeneratorProfile)]
    unnumbered = (
        validate(GeneratorProfile, {**f.keys(), "name": f.name}, f.name) for f in families
    )
    return [profile for profile in unnumbered if CHANNEL in profile.commands.output.set]


def _by_nearness(identity: str) -> list[Family]:
    """Sort the families: the same maker first, then similar model names, then base profiles."""
    maker, model = (field.strip().lower() for field in identity.split(",")[:2])

    def nearness(family: Family) -> tuple[bool, int, int]:
        match = family.layers[-1].match
        title = family.profile().title.lower()
        same_maker = bool(match and maker[:_MAKER_LETTERS] in match.pattern.lower())
        shared = SequenceMatcher(None, model, title).find_longest_match().size
        return same_maker, shared * same_maker, -len(family.layers)

    specific = (family for family in bundled_families() if family.layers[-1].match)
    return sorted(specific, key=nearness, reverse=True)
