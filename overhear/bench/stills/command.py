"""`overhear bench stills`: stills mode beside coding alone, a central encoder and JPEG 2000."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from overhear.bench.stills import codecs, cost, gaussian, plots, quality, report, sets
from overhear.commands import options
from shared_proto.errors import OverhearError
from shared_proto.modes.stills.schedule import Schedule

_PARTS = ("quality", "cost", "codecs", "gaussian")
_MAX_NUMBERS = 32
_RHO, _RATES = 0.9, "0.5,0.5,1,1"


def bench_stills(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="FOLDER",
            help="Images of one scene, one for each camera, or folders of such. Default: a synthetic scene.",
        ),
    ] = None,
    bpp: Annotated[str, typer.Option(metavar="B,...", help="Bits on air per pixel.")] = "0.05,0.1,0.2,0.5",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the plots go.")] = Path("bench-stills"),
    only: Annotated[
        str | None, typer.Option(metavar="PART,...", help=f"Some of: {', '.join(_PARTS)}.")
    ] = None,
    rho: Annotated[
        float | None, typer.Option(metavar="R", help=f"The Gaussians' correlation. Default: {_RHO}.")
    ] = None,
    rates: Annotated[
        str | None, typer.Option(metavar="R,...", help=f"The bits of each Gaussian stage. Default: {_RATES}.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure stills mode on your own pictures. With --rho or --rates alone, calculate the Gaussian case."""
    is_calculation = folder is None and (rho, rates) != (None, None)
    parts = [part.strip() for part in only.split(",")] if only else ["gaussian"] if is_calculation else _PARTS
    if unknown := set(parts) - set(_PARTS):
        raise OverhearError(f"--only takes {', '.join(_PARTS)}, not {min(unknown)!r}")
    densities = sorted({Schedule(bpp=value).bpp for value in _numbers("--bpp", bpp)})
    rho = _RHO if rho is None else rho
    turns = gaussian.take_turns(rho, _numbers("--rates", _RATES if rates is None else rates))
    results: dict[str, Any] = {}
    if set(parts) - {"gaussian"}:
        with TemporaryDirectory(prefix="overhear-bench-") as scratch:
            found = sets.find_sets(folder) if folder else sets.scene_set(Path(scratch))
            results = _measure(found, densities, set(parts), out)
    if "gaussian" in parts:
        results["gaussian"] = {"rho": rho, "stages": [point._asdict() for point in turns]}
    if as_json:
        typer.echo(json.dumps(results, indent=1))
    else:
        report.show(results, Console(highlight=False, markup=False))


def _numbers(option: str, text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise OverhearError(f"{option} takes numbers separated by commas, not {text!r}") from None
    if len(numbers) > _MAX_NUMBERS:
        raise OverhearError(f"{option} takes at most {_MAX_NUMBERS} numbers")
    return numbers


def _measure(found: dict[str, list[Path]], rates: list[float], parts: set[str], out: Path) -> dict[str, Any]:
    related = {name: paths for name, paths in found.items() if name != sets.UNRELATED} or found
    results: dict[str, Any] = {}
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        if "quality" in parts:
            plots.prepare(out)
            task = bar.add_task("Quality", total=len(found) * len(rates))
            curves = {
                n: quality.curves(paths, rates, lambda: bar.advance(task)) for n, paths in found.items()
            }
            results["quality"] = {name: report.quality_rows(each) for name, each in curves.items()}
            results["plots"] = [str(path) for path in plots.draw(curves, out)]
        if "cost" in parts:
            results["cost"] = {
                name: [each._asdict() for each in cost.stage_costs(paths[:2])]
                for name, paths in bar.track(related.items(), description="CPU and memory")
            }
        if "codecs" in parts:
            firsts = [paths[0] for paths in related.values()]
            results["codecs"] = codecs.compare(bar.track(firsts, description="Codecs"))
    return results
