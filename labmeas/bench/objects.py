"""Which roles of a bench are driven by the user's own objects, and not over VISA."""

from collections.abc import Iterable, Mapping

from labmeas.bench.file import GENERATORS, LO, AnalyzerPort, BenchFile, GeneratorPort, Wiring
from labmeas.errors import InputError

Objects = Mapping[str, object]  # by role

_EMPTY_PORTS = {LO: GeneratorPort, "analyzer": AnalyzerPort}


def objects_by_role(generators: Iterable[object] | None, analyzer: object) -> Objects:
    """The objects given to `open_bench`, by role. None leaves a role to the bench file."""
    is_list = isinstance(generators, Iterable) and not isinstance(generators, str | Mapping)
    listed = list(generators) if generators is not None and is_list else []
    if generators is not None and len(listed) not in (2, 3):
        raise InputError(
            "generators: give a list of two objects, or of three if the last one drives the LO. "
            "Write None for a generator that has a resource in the bench file."
        )
    given = {**dict(zip((*GENERATORS, LO), listed, strict=False)), "analyzer": analyzer}
    objects = {role: each for role, each in given.items() if each is not None}
    if len(set(map(id, objects.values()))) < len(objects):
        raise InputError("generators: one object is given twice. Make one object for each output.")
    return objects


def with_ports_for(file: BenchFile, objects: Objects) -> BenchFile:
    """The bench file, with an empty table for each object's role that has none."""
    lacking = (role for role in objects if role not in file.ports)
    return file.model_copy(update={role: _EMPTY_PORTS[role]() for role in lacking})


def check_driven(wiring: Wiring, objects: Objects) -> None:
    """Raise InputError unless each role has a resource or an object."""
    if objects and wiring.simulation is not None:
        raise InputError(
            f"{wiring.source} is a simulated bench, which cannot be mixed with your own objects. "
            "Remove [simulation]. To try your objects without hardware, connect them to the "
            "ports of `labmeas sim serve`."
        )
    for role, port in wiring.ports.items():
        if not (port.resource or role in objects):
            argument = "analyzer" if role == "analyzer" else "generators"
            raise InputError(
                f"{wiring.source}: {role}.resource: this key is required. Add the instrument's "
                f"VISA address. To drive the instrument from Python instead, pass `{argument}` to "
                "open_bench."
            )
