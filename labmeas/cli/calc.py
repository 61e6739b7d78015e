"""`labmeas calc`: calculations that need no instrument."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, print_json, printable


def _option(unit: str, text: str) -> Any:
    return typer.Option(metavar=unit, help=text)


Text = str | None  # quantities stay text until the API has read their units
Order = Annotated[int, _option("N", "Order of the product.")]
Gain = Annotated[Text, _option("DB", "Small-signal gain.")]
Plot = Annotated[Path | None, _option("FILE", "Write a plot: .png, .svg or .pdf.")]
LineupFile = Annotated[
    Path,
    typer.Argument(
        metavar="LINEUP", help="A TOML file of [[stage]] tables, or a CSV or xlsx table."
    ),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Intercepts, dynamic range, cascades and composite distortion, with no instruments.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    app.add_typer(group, name="calc")
    group.command()(intercept)
    group.command("range")(dynamic_range)
    for command in (cascade, lineup, composite, products):
        group.command()(command)


def _calculate(name: str, arguments: dict[str, Any]) -> None:
    """Each command has the name and the arguments of its function in `labmeas.calc`."""
    from labmeas import calc
    from labmeas.cli import calc_tables
    from labmeas.results.point import plain

    as_json = arguments.pop("as_json")
    found = getattr(calc, name)(**arguments)
    if as_json:
        print_json(plain(found))
        return
    getattr(calc_tables, name)(found)
    calc_tables.notes(found)
    if arguments.get("plot"):
        print(f"\nPlot: {printable(str(arguments['plot']))}")


def intercept(
    tone: Annotated[str, _option("DBM", "Level of each tone at the output.")],
    product: Annotated[str, _option("DBM", "The product at the output, in dBm or dBc.")],
    order: Order = 3,
    gain: Gain = None,
    tone2: Annotated[Text, _option("DBM", "The upper tone, if it differs.")] = None,
    product2: Annotated[Text, _option("DBM", "The upper product; --product is the lower.")] = None,
    floor: Annotated[Text, _option("DBM", "Noise floor to subtract from the products.")] = None,
    three_tone: Annotated[
        bool, typer.Option("--three-tone", help="The product is a beat A+B-C of three tones.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """The intercept point from tone and product levels."""
    _calculate("intercept", dict(locals()))


def dynamic_range(
    nf: Annotated[str, _option("DB", "Noise figure.")],
    bandwidth: Annotated[str, _option("HZ", "Noise bandwidth.")],
    gain: Gain = None,
    oip3: Annotated[Text, _option("DBM", "Third-order intercept at the output.")] = None,
    iip3: Annotated[Text, _option("DBM", "Or at the input.")] = None,
    oip2: Annotated[Text, _option("DBM", "Second-order intercept at the output.")] = None,
    iip2: Annotated[Text, _option("DBM", "Or at the input.")] = None,
    op1db: Annotated[Text, _option("DBM", "1 dB compression point at the output.")] = None,
    snr: Annotated[str, _option("DB", "Least signal-to-noise ratio.")] = "0",
    ci: Annotated[Text, _option("DB", "Least ratio of tone to product.")] = None,
    temperature: Annotated[str, _option("K", "Reference temperature.")] = "290",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Noise floor, dynamic range, SFDR and the intercept diagram."""
    _calculate("dynamic_range", dict(locals()))


def cascade(
    lineup: LineupFile,
    frequency: Annotated[Text, _option("HZ", "Count the filters' loss at this input.")] = None,
    plot: Plot = None,
    level: Annotated[str, _option("DBM", "Input level per tone, for the plot.")] = "-60",
    bandwidth: Annotated[str, _option("HZ", "Noise bandwidth, for the plot.")] = "1MHz",
    as_json: JsonFlag = False,
) -> None:
    """Gain, noise figure and intercepts of stages in a row."""
    _calculate("cascade", dict(locals()))


def lineup(
    lineup: LineupFile,
    frequency: Annotated[str, _option("HZ", "The channel, at the input.")],
    spacing: Annotated[
        Text, _option("HZ", "Tones at 1 and 2 times this from the channel.  [default: 1MHz]")
    ] = None,
    side: Annotated[str, _option("above|below", "Where the tones lie.")] = "above",
    tones: Annotated[tuple[str, str] | None, _option("F1 F2", "Instead of --spacing.")] = None,
    level: Annotated[str, _option("DBM", "Input level per tone.")] = "-50",
    signal: Annotated[str, _option("DBM", "Input level of the on-channel signal.")] = "-110",
    bandwidth: Annotated[
        Text, _option("HZ", "Width of the channel.  [default: a tenth of the spacing]")
    ] = None,
    tone_bandwidth: Annotated[str, _option("HZ", "Width of a modulated tone.")] = "0",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Follow two tones and a signal through filters, mixers and mismatch."""
    _calculate("lineup", dict(locals()))


def composite(
    carriers: Annotated[int | None, _option("N", "Number of equal carriers.")] = None,
    level: Annotated[Text, _option("DBM", "Level of each carrier.")] = None,
    total: Annotated[Text, _option("DBM", "Or their total power.")] = None,
    density: Annotated[Text, _option("DBM/HZ", "Or the density of flat noise.")] = None,
    bandwidth: Annotated[Text, _option("HZ", "Width of that noise.")] = None,
    ip3: Annotated[Text, _option("DBM", "Third-order intercept, at the level's port.")] = None,
    ip2: Annotated[Text, _option("DBM", "Second-order intercept; needs a channel plan.")] = None,
    run: Annotated[Path | None, _option("DIR", "Take the intercepts from this run.")] = None,
    port: Annotated[str, _option("input|output", "Which intercepts of the run.")] = "output",
    first: Annotated[Text, _option("HZ", "Lowest carrier of an even plan.")] = None,
    spacing: Annotated[Text, _option("HZ", "Carrier spacing of an even plan.")] = None,
    plan: Annotated[Path | None, _option("FILE", "Or a table of carrier frequencies.")] = None,
    window: Annotated[
        Text, _option("HZ", "Width of a cluster of beats.  [default: spacing/50]")
    ] = None,
    target: Annotated[Text, _option("DBC", "Find the highest level that meets this.")] = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """CTB, CSO, cross-modulation and NPR of many carriers."""
    _calculate("composite", dict(locals()))


def products(
    f1: Annotated[str, typer.Argument(metavar="F1", help="First tone, such as 100MHz.")],
    f2: Annotated[str, typer.Argument(metavar="F2", help="Second tone.")],
    order: Annotated[int, _option("N", "Highest order.")] = 3,
    bandwidth: Annotated[str, _option("HZ", "Lines closer than this collide.")] = "1Hz",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Where the products of two tones fall, and which collide."""
    _calculate("products", dict(locals()))
