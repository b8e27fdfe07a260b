"""``mcnoma figures``."""

import functools
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from mcnoma import InvalidInputError
from mcnoma_client.cli import flags
from mcnoma_client.cli.display import print_json, print_table, say
from mcnoma_client.parallel import ordered_map
from mcnoma_client.plugins import gather, is_named
from mcnoma_client.progress import progress
from mcnoma_client.radio.paper_cell import PATH_LOSS_AT_1_M_DB

_BELOW_THE_PAPER = (
    "These gains are far below those that the paper reports. docs/methods.md has both, and says "
    'why, under "The paper\'s figures".'
)


def figures(
    output: Annotated[Path, Option(metavar="DIR", help="Where to write.")] = Path("figures"),
    drops: Annotated[int, Option(min=2, help="Drops of users and fading at each point.")] = 300,
    penalty_sca_drops: Annotated[
        int, Option(min=0, help="How many of them the slow Algorithm 3 runs.")
    ] = 10,
    seed: Annotated[int, Option(min=0, help="Seeds the drops.")] = 0,
    path_loss_at_1_m_db: Annotated[
        float, Option(min=0, max=100, help="The intercept, which the paper does not give.")
    ] = PATH_LOSS_AT_1_M_DB,
    json: flags.Json = False,
    jobs: flags.Jobs = flags.ALL_CORES,
    scheduler: Annotated[
        list[str] | None,
        Option(
            metavar="FILE.py:NAME",
            help="Draw your own too, or MODULE:NAME; may be repeated. Or a Dask cluster's ADDRESS.",
        ),
    ] = None,
    server: flags.Server = None,
    tls: flags.UseTls = False,
    tls_ca: flags.TlsCa = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    token_file: flags.TokenFile = None,
) -> None:
    """Redraw the paper's two result figures, as PNG and CSV."""
    from mcnoma_client.figures import paper as study

    backend = flags.backend(server, tls, tls_ca, tls_cert, tls_key, token_file)
    own = tuple(text for text in scheduler or () if is_named(text) or text.endswith(".py"))
    cluster = next((text for text in reversed(scheduler or ()) if text not in own), None)
    with flags.others_print_to_stderr():
        names = [plugin.name for plugin in gather(own, study.NAMES)]
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInputError(f"--output: cannot make {output}: {error.strerror}.") from None
    tasks = (
        study.Task(seed, drop, point, path_loss_at_1_m_db, drop < penalty_sca_drops, own)
        for drop in range(drops)
        for point in range(len(study.POINTS))
    )
    values = []
    with progress("drops", drops * len(study.POINTS)) as advance:
        for row in ordered_map(functools.partial(study.throughputs, backend), tasks, jobs, cluster):
            values.append(row)
            advance(1)
    samples = np.reshape(values, (drops, len(study.POINTS), -1))
    if failures := int(np.isnan(samples[:penalty_sca_drops]).sum()):
        say(f"warning: {failures} solves failed and are left out; see the drops column.")
    rows = study.estimates(samples, names)
    paths, gains = study.write(rows, output), study.gains(rows)
    if json:
        print_json({"files": list(map(str, paths)), "gains": gains})
        say(_BELOW_THE_PAPER)
        return
    print_table(
        f"The optimum over each method, at {study.POWERS_DBM[-1]} dBm with 6 users",
        ("method", "drops", "gain", "95% interval", "power saved (dB)"),
        [
            (
                each["method"],
                each["drops"],
                f"{each['gain']:+.2%}",
                "-" if each["gain_ci95"] is None else f"±{each['gain_ci95']:.2%}",
                f"{each['power_saved_db']:.1f}",
            )
            for each in gains
        ],
    )
    say(_BELOW_THE_PAPER)
    say(f"Wrote {len(paths)} files in {output}.")
