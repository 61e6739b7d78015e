"""The manual's look-up pages list everything that the code offers.

Each list of names is derived from the code. If a check fails, add the name to the page.
"""

import ast
import inspect
import json
import re
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple, get_args, get_type_hints

import pytest
import typer
from pydantic import BaseModel
from typer.testing import CliRunner

import labmeas
from labmeas import bundled, calc, sim
from labmeas.api.instruments import SavedDraft
from labmeas.bench import file as bench_file
from labmeas.bench.combiner import Combiner
from labmeas.bench.receiver_file import ReceiverPort
from labmeas.cli import app
from labmeas.core.fit import Problem
from labmeas.files.lineup import LineupFile
from labmeas.instruments.families import read_family
from labmeas.procedures.point import Dut, Method, Point
from labmeas.results import Flag, Limit, Result, Run, Rung, Spectrum, Term
from labmeas.results.run import BenchIntercept, DryRun
from labmeas.results.saved import AtLevel, ColumnReading
from labmeas.runs import procedure, sweep
from labmeas.runs.conditions import Condition, Monitor
from labmeas.runs.folder import Amendment, Manifest

ROOT = Path(__file__).parent.parent
FENCE = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)


# Reading the manual


def read_page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def section(text, heading):
    """The text under a heading, up to the next heading that is not below it."""
    text = FENCE.sub(lambda block: block[0].replace("\n#", "\n #"), text)
    level, rest = re.search(rf"^(#+) {re.escape(heading)}\n(.*)", text, re.M | re.DOTALL).groups()
    return re.split(rf"^#{{1,{len(level)}}} ", rest, flags=re.M)[0]


def mentioned(text):
    """Every word in backticks."""
    spans = re.findall(r"`([^`]+)`", FENCE.sub("", text))
    return {word for span in spans for word in re.findall(r"[\w-]+", span)}


def tabulated(text, header=r"[^|]*"):
    """The words in backticks that begin a row, in the tables whose first column has this header."""
    tables = re.findall(rf"^\| (?:{header}) \|.*\n\|-.*\n((?:\|.*\n)+)", text, re.M)
    return mentioned(" ".join(row.split("|")[1] for table in tables for row in table.splitlines()))


class Place(NamedTuple):
    """Where names must stand: under a heading of some pages, and perhaps in rows of their own."""

    pages: str  # with spaces between
    heading: str = ""
    header: str = ""  # of the table's first column. Without it, any mention in backticks will do

    def text(self):
        text = "\n".join(map(read_page, self.pages.split()))
        return section(text, self.heading) if self.heading else text

    def names_in(self, text):
        return tabulated(text, self.header) if self.header else mentioned(text)


def check(names, place):
    """Fail unless the place has every name, and unless the loss of a name would be noticed."""
    names, text = set(names), place.text()
    assert names, "nothing was derived from the code"
    assert not (missing := names - place.names_in(text)), f"{place} lacks {sorted(missing)}"
    without_one = re.sub(rf"(?<![\w-]){re.escape(min(names))}(?![\w-])", "x", text)
    assert min(names) not in place.names_in(without_one)


def each(cases):
    return pytest.mark.parametrize(("names", "place"), cases.values(), ids=cases)


# Keys of files


def keys(*models):
    """The keys that a user may write in these TOML tables."""
    found = (item for model in models for item in model.model_fields.items())
    return {field.alias or name for name, field in found if field.repr}


def types_within(kind, found=None):
    """The dataclasses and models that make up a type, at any depth."""
    found = set() if found is None else found
    inner = get_args(kind)
    is_model = inspect.isclass(kind) and issubclass(kind, BaseModel)
    if (is_model or is_dataclass(kind)) and kind not in found:
        found.add(kind)
        inner = get_type_hints(kind).values()
    for each_kind in inner:
        types_within(each_kind, found)
    return found


PORTS = (bench_file.GeneratorPort, bench_file.AnalyzerPort)
POINT_KEYS = keys(Point) - {"orders"} | {*procedure._OWN_KEYS}  # a list of orders is `order`


@each(
    {
        "bench": (keys(bench_file.BenchFile), Place("files.md", "Bench file", "Table|Key")),
        "instrument": (keys(*PORTS), Place("files.md", "Generators and the analyzer", "Key")),
        "accuracy": (keys(bench_file.AccuracyOverrides), Place("files.md", "Accuracy", "Key.*?")),
        "combiner": (keys(Combiner), Place("wiring.md")),
        "receiver": (keys(ReceiverPort), Place("receivers.md", "From a bench file")),
        "equipment": (
            keys(bench_file.EquipmentPort),
            Place("conditions.md", "Equipment", "Key.*?"),
        ),
        "procedure": (POINT_KEYS, Place("files.md", "Procedure file", "Table|Key")),
        "method": (get_args(Method), Place("files.md", "What to measure")),
        "dut": (keys(Dut), Place("files.md", "The DUT", "Key.*?")),
        "swept": ([*procedure.SWEPT, *procedure.SWEPT_IN_DUT], Place("files.md", "Sweeps")),
        "range": (keys(sweep._RangeTable), Place("files.md", "Sweeps")),
        "limit": ([field.name for field in fields(Limit)], Place("files.md", "Limits")),
        "condition": (keys(Condition), Place("conditions.md", "Conditions", "Key.*?")),
        "monitor": (keys(Monitor), Place("conditions.md", "Monitors", "Key.*?")),
        "lineup": (
            keys(*types_within(LineupFile)),
            Place("lineups.md calculations.md simulation.md"),
        ),
    }
)
def test_every_key_of_a_file(names, place):
    check(names, place)


@pytest.mark.parametrize("name", bundled.names("instruments"))
def test_every_profile_with_its_unconfirmed_commands(name):
    assert f"\n| `{name}` |" in read_page("instruments.md")
    lines = read_page("profiles.md").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| `{name}`"))
    family = read_family(name)
    if row.endswith("| The same as `keysight-mxg` |"):  # as the family that it extends
        assert "unconfirmed" not in family.layers[-1].values
    else:
        models = (values.get("unconfirmed", ()) for values in family.layers[-1].models.values())
        listed = [*family.profile().unconfirmed, *(c for commands in models for c in commands)]
        assert re.findall(r"`((?:[:*]|C1)[^`]*)`", row) == listed


# Commands


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def options(command):
    typed = (name for param in command.params for name in (*param.opts, *param.secondary_opts))
    return {name for name in typed if name.startswith("-")}


PROGRAM = typer.main.get_command(app)
COMMANDS = dict(commands(PROGRAM))
OWN_PAGES = {"analyze": "analyze.md", "calc": "calculations.md", "sim": "simulation.md"}


def test_every_command():
    check(PROGRAM.commands, Place("commands.md", "Commands", "Command"))
    check([*options(PROGRAM), "--json"], Place("commands.md", "Exit status and output", "Option"))
    for name in COMMANDS:
        page = read_page(OWN_PAGES.get(name.split()[0], "commands.md"))
        assert f"labmeas {name}" in page


@pytest.mark.parametrize("name", [n for n in COMMANDS if options(COMMANDS[n]) - {"--json"}])
def test_every_option(name):
    names = options(COMMANDS[name]) - {"--json"}
    if page := OWN_PAGES.get(name.split()[0]):
        check(names, Place(page))
    else:
        place = Place("commands.md", name, "Option")
        check(names, place)
        assert {word for word in place.names_in(place.text()) if word.startswith("-")} == names


def test_the_commands_without_json():
    (row,) = re.findall(r"^\| `--json` \|(.*)", read_page("commands.md"), re.M)
    assert mentioned(row) == {name for name in COMMANDS if "--json" not in options(COMMANDS[name])}


# Fields of results


def names_of(*kinds):
    """The fields of these dataclasses."""
    return {field.name for kind in kinds for field in fields(kind)}


RUN_PROPERTIES = {name for name, value in vars(Run).items() if isinstance(value, property)}
RESULT_TABLES = {
    "Fields of a result": names_of(Result),
    "Uncertainty terms": names_of(Term),
    "Rungs": names_of(Rung),
    "Spectrum": names_of(Spectrum),
    "How a column was read": names_of(ColumnReading),
    "Figures of one level": names_of(AtLevel),
    "Fields of a run": names_of(Run) | RUN_PROPERTIES,
    "A dry run's forecast": names_of(DryRun, BenchIntercept),
    "run.json": set(Manifest.model_fields),
}


@pytest.mark.parametrize("heading", RESULT_TABLES)
def test_every_field_of_a_result_and_no_other(heading):
    place = Place("results.md", heading, "Field|Key.*?")
    check(RESULT_TABLES[heading], place)
    assert place.names_in(place.text()) == RESULT_TABLES[heading]


def test_every_part_of_a_result_is_checked():
    parts = {Term, Rung, Spectrum, ColumnReading, AtLevel, DryRun, BenchIntercept}
    assert types_within(Run) == {Run, Result, Flag, Limit, *parts}
    check(names_of(Flag), Place("results.md", "Status"))
    check(names_of(Limit), Place("results.md", "Fields of a run"))
    check(Amendment.model_fields, Place("results.md", "run.json"))


@pytest.mark.parametrize("name", calc.__all__)
def test_every_field_of_a_calculation(name):
    returned = get_type_hints(getattr(calc, name))["return"]
    check(names_of(*types_within(returned)), Place("calculations.md lineups.md"))


# What the commands print and write


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("reference")


@pytest.fixture(scope="module")
def printed(scratch):
    """By name, the JSON that a command prints. The commands leave their files in `scratch`."""

    def call(line, serials=None):
        reply = CliRunner().invoke(app, [*line.split(), "--json"], serials, catch_exceptions=False)
        return json.loads(reply.stdout)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(scratch)
        # Drawing a report takes seconds, and adds no key.
        for module in ("labmeas.api.reports", "labmeas.report"):
            patch.setattr(f"{module}.write_report", lambda _, path: Path(path))
        rows = "".join(f"{dbm},{dbm + 20},{3 * dbm + 10}\n" for dbm in range(-40, -24, 3))
        Path("sweep.csv").write_text("Pin (dBm),Pout (dBm),IM3 (dBm)\n" + rows)
        return {
            "run": call("run in-band --bench sim-amplifier --out one"),
            "failure": call("resume nowhere"),
            "analyze": call("analyze sweep.csv --out saved"),
            "lot": call("lot in-band --bench sim-amplifier --out lot", "A\nB\n"),
            "lot report": call("report lot"),
            "comparison": call("report lot/0001-A lot/0002-B"),
            "check": call("check sim-amplifier"),
            "calibrate": call("calibrate sim-amplifier in-band"),
            "list": call("list"),
        }


def all_keys(data, not_inside):
    """The keys of JSON data at any depth, except those inside the keys `not_inside`."""
    if isinstance(data, list):
        return {key for item in data for key in all_keys(item, not_inside)}
    if not isinstance(data, dict):
        return set()
    return {*data, *all_keys([v for key, v in data.items() if key not in not_inside], not_inside)}


@pytest.mark.parametrize(
    ("name", "heading", "not_inside"),  # these hold results, or go by the user's names or by role
    [
        ("run", "run, resume and analyze", ["results"]),
        ("failure", "run, resume and analyze", []),
        ("analyze", "run, resume and analyze", ["results"]),
        ("lot", "lot", []),
        ("lot report", "report", ["outcomes"]),
        ("comparison", "report", []),
        ("check", "check", ["unconfirmed"]),
        ("calibrate", "calibrate", ["instruments", "loss_db"]),
        ("list", "list", ["procedures", "benches", "profiles"]),
    ],
)
@pytest.mark.sampled
def test_every_json_key(printed, name, heading, not_inside):
    assert ("error" in printed[name]) == (name == "failure")
    check(all_keys(printed[name], not_inside), Place("results.md", heading))


def test_the_json_keys_of_a_drafted_profile():
    check(names_of(SavedDraft), Place("results.md", "check"))


@pytest.mark.usefixtures("printed")
def test_every_csv_column(scratch):
    def header(name):
        return set((scratch / name).read_text("utf-8").splitlines()[0].split(","))

    columns = header("one/results.csv") | header("saved/results.csv")
    check(columns - names_of(Result), Place("results.md", "results.csv", "Column"))
    check(names_of(Result) - columns - {"axes", "monitors"}, Place("results.md", "results.csv"))
    check(
        header("saved/levels.csv") - names_of(AtLevel), Place("results.md", "levels.csv", "Column")
    )


@pytest.mark.usefixtures("printed")
def test_every_file_and_line_of_a_run_folder(scratch):
    page = section(read_page("results.md"), "The run folder")
    assert [x.name for x in (scratch / "one").iterdir() if f"`{x.name}`" not in page] == []
    lines = (scratch / "one" / "readings.jsonl").read_text("utf-8").splitlines()
    records = {record["type"]: record for record in map(json.loads, lines)}
    check(records, Place("results.md", "readings.jsonl", "Type"))
    check([*records["start"], *records["point"]], Place("results.md", "readings.jsonl"))


# Flags

# The callables that are given a flag's code, and at which position.
TAKES_A_CODE = {"Flag": 0, "Unmeasurable": 0, "_Refusal": 0, "flagged": 0, "Finding": 1}
HANDED_ON = re.compile(r"(\w+\.)?code|\*refusal\.args")  # a code that was written elsewhere


def codes_in(source, is_procedure=True):
    """The flag codes that some source code can raise. Only a procedure's `Finding` has one."""
    tree, codes = ast.parse(source), set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).rpartition(".")[2]
        other_flagged = name == "flagged" and isinstance(call.func, ast.Name)  # it takes flags
        if name in TAKES_A_CODE and not other_flagged and (name != "Finding" or is_procedure):
            by_name = [keyword.value for keyword in call.keywords if keyword.arg == "code"]
            codes |= values_of(by_name[0] if by_name else call.args[TAKES_A_CODE[name]], tree)
    return codes


def values_of(code, tree):
    """The texts that an expression can stand for. It fails on one that it cannot follow."""
    if isinstance(code, ast.Constant):
        return {code.value}
    if isinstance(code, ast.IfExp):
        return values_of(code.body, tree) | values_of(code.orelse, tree)
    text = ast.unparse(code)
    if assigned := [value for name, value in assignments(tree) if name == text]:
        return {each_value for value in assigned for each_value in values_of(value, tree)}
    if text == "fit.problem":
        return set(get_args(Problem)) - {""}
    assert HANDED_ON.fullmatch(text) or text.endswith(".CODE"), f"cannot follow the code {text}"
    return set()


def assignments(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign):
            target, value = node.targets[0], node.value
            in_pairs = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
            pairs = zip(target.elts, value.elts, strict=True) if in_pairs else [(target, value)]
            yield from ((name.id, value) for name, value in pairs if isinstance(name, ast.Name))


@cache
def raised_codes():
    """By package or top-level module of labmeas."""
    found = {}
    for path in (ROOT / "labmeas").rglob("*.py"):
        package, source = path.relative_to(ROOT / "labmeas").parts[0], path.read_text("utf-8")
        if any(f"{name}(" in source for name in TAKES_A_CODE):
            found.setdefault(package, set()).update(codes_in(source, package == "procedures"))
    return found


def test_codes_are_found_however_they_are_written():
    source = """
CODE = "a"
term, code = "noise", "b"
Flag("c", message), Flag(CODE, message), Finding(term, code, 0.0, message)
belief.flagged("d" if low else "e", message), Unmeasurable(code="f", message=message)
flagged(result, "invalid"), Flag(other.code, message)
"""
    assert codes_in(source) == set("abcdef")
    with pytest.raises(AssertionError, match="cannot follow"):
        codes_in("Flag(choose(), message)")


def test_every_flag_and_no_other():
    raised, header = raised_codes(), "Code|Flag"
    of_saved_data = raised["analysis"] | raised["results"]  # `results` fits level sweeps
    of_runs = set().union(*(raised[name] for name in raised.keys() - {"analysis", "results"}))
    check(of_runs, Place("flags.md", header=header))
    check(of_saved_data, Place("analyze.md", header=header))
    documented = tabulated(read_page("flags.md") + read_page("analyze.md"), header)
    assert documented == of_runs | of_saved_data


# The Python API

PUBLIC = {
    **{name: getattr(labmeas, name) for name in labmeas.__all__ if name != "calc"},
    **{f"calc.{name}": getattr(calc, name) for name in calc.__all__},
    "sim.simulate": sim.simulate,
    "sim.serve": sim.serve,
}


def test_every_public_name_and_no_other():
    page = read_page("api.md")
    assert set(re.findall(r"^::: labmeas\.(\S+)", page, re.M)) == set(PUBLIC)
    assert set(re.findall(r"^- `([\w.]+)` \w", page, re.M)) == set(PUBLIC)  # as plain Markdown
    assert "`labmeas.calc`" in page


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_gives_every_argument_the_result_and_the_errors(name):
    public = PUBLIC[name]
    text = inspect.cleandoc(public.__doc__)
    assert re.match(r"[A-Z].*\.$", text, re.M), "it must begin with a sentence on one line"
    if inspect.isclass(public):
        return
    arguments = re.search(r"^Args:\n((?: .*\n)+)", text, re.M)[1]
    described = re.findall(r"^    \**(\w+):", arguments, re.M)
    assert sorted(described) == sorted(inspect.signature(public).parameters)
    assert re.search(r"^(Returns|Yields):$", text, re.M) and "\nRaises:\n" in text
