"""`labmeas calc`: calculations that need no instrument."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labmeas.cli.output import JsonFlag, print_json, printable


def _option(unit: str, text: str) -> Any:
    return typer.Option(metavar=unit, help=text)


Text = str | None  # quantities stay text until the API has read their units
Order = Annotated[int, _option("N", "The order of the product.")]
Gain = Annotated[Text, _option("DB", "The small-signal gain.")]
Plot = Annotated[Path | None, _option("FILE", "Write a plot to this .png, .svg or .pdf file.")]
LineupFile = Annotated[
    Path,
    typer.Argument(
        metavar="LINEUP",
        help="The lineup: a TOML file of [[stage]] tables, or a CSV or xlsx table.",
    ),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Calculate intercepts, dynamic range, cascades and distortion.",
        no_args_is_help=True,
        rich_markup_mode=None,
    )
    app.add_typer(group, name="calc")
    group.command()(intercept)
    group.command("range")(dynamic_range)
    for command in (cascade, lineup, composite, products):
        group.command()(command)


def _calculate(name: str, arguments: dict[str, Any]) -> None:
    """Call the function of this name in `labmeas.calc`, and print its result."""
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
    tone: Annotated[str, _option("DBM", "The level of each tone at the output.")],
    product: Annotated[
        str, _option("DBM", "The level of the product at the output, in dBm or dBc.")
    ],
    order: Order = 3,
    gain: Gain = None,
    tone2: Annotated[
        Text, _option("DBM", "The level of the upper tone, if the tones differ.")
    ] = None,
    product2: Annotated[
        Text, _option("DBM", "The upper product. --product is then the lower one.")
    ] = None,
    floor: Annotated[Text, _option("DBM", "A noise floor to subtract from the products.")] = None,
    three_tone: Annotated[
        bool, typer.Option("--three-tone", help="The product is a beat A+B-C of three tones.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Calculate the intercept point from tone and product levels."""
    _calculate("intercept", dict(locals()))


def dynamic_range(
    nf: Annotated[str, _option("DB", "The noise figure.")],
    bandwidth: Annotated[str, _option("HZ", "The noise bandwidth.")],
    gain: Gain = None,
    oip3: Annotated[
        Text, _option("DBM", "The output third-order intercept. It needs --gain.")
    ] = None,
    iip3: Annotated[Text, _option("DBM", "The input third-order intercept.")] = None,
    oip2: Annotated[
        Text, _option("DBM", "The output second-order intercept. It needs --gain.")
    ] = None,
    iip2: Annotated[Text, _option("DBM", "The input second-order intercept.")] = None,
    op1db: Annotated[
        Text, _option("DBM", "The output 1 dB compression point. It needs --gain.")
    ] = None,
    snr: Annotated[str, _option("DB", "The lowest usable signal-to-noise ratio.")] = "0",
    ci: Annotated[
        Text, _option("DB", "How far the products must stay below the tones (C/I).")
    ] = None,
    temperature: Annotated[str, _option("K", "The temperature of the noise floor.")] = "290",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Calculate the noise floor, sensitivity, dynamic range and SFDR."""
    _calculate("dynamic_range", dict(locals()))


def cascade(
    lineup: LineupFile,
    frequency: Annotated[
        Text, _option("HZ", "Include each filter's loss at this input frequency.")
    ] = None,
    plot: Plot = None,
    level: Annotated[str, _option("DBM", "The input level per tone, for the plot.")] = "-60",
    bandwidth: Annotated[str, _option("HZ", "The noise bandwidth, for the plot.")] = "1MHz",
    as_json: JsonFlag = False,
) -> None:
    """Calculate the gain, noise figure and intercepts of a chain."""
    _calculate("cascade", dict(locals()))


def lineup(
    lineup: LineupFile,
    frequency: Annotated[str, _option("HZ", "The frequency of the channel at the lineup's input.")],
    spacing: Annotated[
        Text, _option("HZ", "Put the tones one and two spacings from the channel.  [default: 1MHz]")
    ] = None,
    side: Annotated[
        str, _option("above|below", "Put the tones above or below the channel.")
    ] = "above",
    tones: Annotated[
        tuple[str, str] | None, _option("F1 F2", "Two tone frequencies, instead of --spacing.")
    ] = None,
    level: Annotated[str, _option("DBM", "The input level per tone.")] = "-50",
    signal: Annotated[str, _option("DBM", "The input level of the wanted signal.")] = "-110",
    bandwidth: Annotated[
        Text, _option("HZ", "The width of the channel.  [default: a tenth of the spacing]")
    ] = None,
    tone_bandwidth: Annotated[
        str, _option("HZ", "The width of each tone, if it is modulated.")
    ] = "0",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Follow two tones through filters, mixers and mismatch."""
    _calculate("lineup", dict(locals()))


def composite(
    carriers: Annotated[int | None, _option("N", "The number of equal carriers.")] = None,
    level: Annotated[Text, _option("DBM", "The level of each carrier.")] = None,
    total: Annotated[Text, _option("DBM", "The total power, instead of --level.")] = None,
    density: Annotated[
        Text, _option("DBM/HZ", "The density of flat noise, instead of --level.")
    ] = None,
    bandwidth: Annotated[Text, _option("HZ", "The bandwidth of the noise in --density.")] = None,
    ip3: Annotated[
        Text, _option("DBM", "The third-order intercept, at the same port as the level.")
    ] = None,
    ip2: Annotated[
        Text, _option("DBM", "The second-order intercept. It needs a channel plan.")
    ] = None,
    run: Annotated[Path | None, _option("DIR", "Take the intercepts from this run folder.")] = None,
    port: Annotated[
        str, _option("input|output", "Use the run's input or output intercepts.")
    ] = "output",
    first: Annotated[Text, _option("HZ", "The lowest of evenly spaced carriers.")] = None,
    spacing: Annotated[Text, _option("HZ", "The spacing of evenly spaced carriers.")] = None,
    plan: Annotated[
        Path | None,
        _option("FILE", "A table of carrier frequencies, instead of --first and --spacing."),
    ] = None,
    window: Annotated[
        Text, _option("HZ", "Beats this close together add up.  [default: spacing/50]")
    ] = None,
    target: Annotated[
        Text, _option("DBC", "Find the highest level at which CTB and CSO meet this target.")
    ] = None,
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Calculate CTB, CSO, cross-modulation and NPR of many carriers."""
    _calculate("composite", dict(locals()))


def products(
    f1: Annotated[str, typer.Argument(metavar="F1", help="The first tone, such as 100MHz.")],
    f2: Annotated[str, typer.Argument(metavar="F2", help="The second tone.")],
    order: Annotated[int, _option("N", "The highest order to list.")] = 3,
    bandwidth: Annotated[str, _option("HZ", "Lines closer than this collide.")] = "1Hz",
    plot: Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """List the products of two tones, and show which collide."""
    _calculate("products", dict(locals()))
