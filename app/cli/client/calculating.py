"""The commands on one market. Each imports its libraries when it runs, which keeps `--help` quick."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from app.cli.client import arguments
from app.cli.client.arguments import (
    DEFAULT_URL,
    AsCsv,
    AsJson,
    MarketName,
    Paths,
    Seed,
    SetName,
    Tidy,
    Timeout,
    Url,
    given,
)
from app.documents import Document

Limit = Annotated[float | None, typer.Option(help="A worse fit is stored, but does not become current.")]


def _require_one_form(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise typer.BadParameter("give --json or --csv, not both")


def report(
    route: str, body: Document, url: str, timeout: float | None, as_json: bool, as_csv: bool, tidy: bool = False
) -> None:
    """Run a calculation, and print its answer and its warnings."""
    from app.cli.client import tables
    from app.cli.client.connection import Connection

    _require_one_form(as_json, as_csv or tidy)
    accept = "text/csv;layout=tidy" if tidy else "text/csv" if as_csv else "application/json"
    response = Connection(url, as_json=as_json, timeout=timeout).calculate(route, body, label="Working", accept=accept)
    if as_csv or tidy:
        print(response.text, end="")
        return
    answer = response.json()
    if as_json:
        print(response.text)
    else:
        tables.show(route, answer)
    tables.warn(tables.warnings_of(answer))


def structure(
    market: MarketName,
    level: Annotated[float | None, typer.Option(help="A live index level to move the tranches to.")] = None,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Every quoted tranche with its upfront, spread, base correlation and delta."""
    body = given(market=arguments.market_of(market), index_level=level)
    report("capital-structures", body, url, timeout, as_json, as_csv)


def calibrate(
    market: MarketName,
    model: Annotated[str, typer.Argument(help="A model's type, such as hazard_jump.")],
    name: SetName = None,
    fix: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="A calibration option.")] = None,
    objective: Annotated[str | None, typer.Option(help="Such as absolute, relative or bid_ask.")] = None,
    maturity: Annotated[list[str] | None, typer.Option(help="Fit only the tranches of these maturities.")] = None,
    max_sse: Limit = None,
    max_arpe: Limit = None,
    max_bid_ask_rmse: Limit = None,
    paths: Paths = None,
    seed: Seed = None,
    url: Url = DEFAULT_URL,
    timeout: Timeout = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
) -> None:
    """Fit a model to a market and store its parameters. Exits with 4 if the fit misses a limit or did not converge."""
    from app.cli.client import tables
    from app.cli.client.connection import Connection, ExitCode

    _require_one_form(as_json, as_csv)
    limits = given(sse=max_sse, arpe=max_arpe, bid_ask_rmse=max_bid_ask_rmse)
    body = given(
        market=arguments.market_of(market),
        model=given(type=model, name=name, parameters=arguments.parameters_of(fix, "--fix")),
        objective=objective,
        maturities=maturity,
        options=arguments.parameters_of(option, "--option"),
        threshold=limits or None,
        simulation=given(paths=paths, seed=seed) or None,
    )
    service = Connection(url, as_json=as_json, timeout=timeout)
    response = service.calculate("calibrations", body, label=f"Calibrating {tables.printable(model)}")
    fitted = response.json()
    if as_csv:
        print(service.send("GET", f"/v1/jobs/{fitted['job_id']}/result", headers={"Accept": "text/csv"}).text, end="")
    elif as_json:
        print(response.text)
    else:
        tables.show_fit(fitted)
    fit = fitted["fit"]
    faults = [
        f"{measure} is {fit[measure]:.4g}, and the limit is {most:g}" if measure in fit else f"the fit has no {measure}"
        for measure, most in limits.items()
        if measure not in fit or fit[measure] > most
    ]
    faults += [] if fit["converged"] else ["the search did not converge"]
    tables.warn([*fit.get("warnings", ()), *faults])
    if faults:
        raise typer.Exit(ExitCode.POOR_FIT)


def _book_command(route: str, name: str, summary: str) -> Callable[..., None]:
    """`price` and `risk` take the same arguments, as their routes take the same body."""

    def command(
        market: MarketName,
        tranches: Annotated[list[str] | None, typer.Argument(help="Such as 0-3 3-6 index.")] = None,
        model: Annotated[str | None, typer.Option("--model", "-m", help="A model's type.")] = None,
        set_name: SetName = None,
        parameter: Annotated[
            list[str] | None, typer.Option(metavar="NAME=VALUE", help="Use these, and not the stored set.")
        ] = None,
        fit: Annotated[bool, typer.Option("--calibrate", help="Fit the model first, and store nothing.")] = False,
        maturity: Annotated[str, typer.Option(help="A tenor or a date.")] = "5Y",
        running_bp: Annotated[str | None, typer.Option(help="The coupon, or standard: gives an upfront.")] = None,
        notional: Annotated[str | None, typer.Option(help="Such as 10m; 1 by default.")] = None,
        sell: Annotated[bool, typer.Option("--sell", help="Sell protection, and not buy it.")] = False,
        trades: Annotated[
            Path | None, typer.Option(help="A CSV, xlsx or JSON file of trades; - for JSON on stdin.")
        ] = None,
        measure: Annotated[
            list[str] | None, typer.Option(hidden=route != "risk", help="Such as cs01 or quotes.")
        ] = None,
        scenarios: Annotated[Path | None, typer.Option(hidden=route != "risk", help="A JSON list of them.")] = None,
        paths: Paths = None,
        seed: Seed = None,
        url: Url = DEFAULT_URL,
        timeout: Timeout = None,
        as_json: AsJson = False,
        as_csv: AsCsv = False,
        tidy: Tidy = False,
    ) -> None:
        from app.cli.client import tables

        side = "sell_protection" if sell else None
        terms = given(running_bp=arguments.coupon_of(running_bp), notional=arguments.notional_of(notional), side=side)
        if not tranches and (trades is None or terms):
            raise typer.BadParameter("name a tranche such as 3-6, or give --trades with their own terms")
        model = model or ("base_correlation" if fit else None)
        if model is None and (set_name or parameter):
            raise typer.BadParameter("--name and --parameter need --model")
        book = [
            {"id": f"{maturity} {text}", "maturity": maturity, **arguments.contract_of(text), **terms}
            for text in tranches or ()
        ]
        parameters = arguments.parameters_of(parameter, "--parameter")
        quoted, (listed, notes) = arguments.market_of(market), arguments.trades_in(trades)
        tables.warn(notes)
        body = given(
            market=quoted,
            model=model and given(type=model, name=set_name, parameters=parameters, calibrate=fit or None),
            trades=[arguments.on_market(trade, quoted) for trade in listed] + book,
            simulation=given(paths=paths, seed=seed) or None,
            measures=measure,
            scenarios=scenarios and arguments.read_json(scenarios, "--scenarios"),
        )
        report(route, body, url, timeout, as_json, as_csv, tidy)

    command.__name__, command.__doc__ = name, summary
    return command


price = _book_command("prices", "price", "Price tranches, or any trades in a file.")
risk = _book_command("risk", "risk", "Sensitivities of tranches, or of any trades in a file, and of their book.")
