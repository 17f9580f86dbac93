"""mmeq diff"""

import json
from typing import Annotated

from typer import Argument, Exit, Option

from mmeq.cli.common import show

ALERT = 3
Alert = Annotated[
    bool,
    Option("--alert", help=f"Exit with {ALERT} if a point gained or lost equilibria or nested monotonicity."),
]


def diff(
    old: Annotated[str, Argument(metavar="OLD", help="A store: a folder or an s3:// URL.")],
    new: Annotated[str, Argument(metavar="NEW", help="The store to compare with it.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    alert: Alert = False,
) -> None:
    """Say how ranges, costs, flows, counts and verdicts moved between two stores."""
    from mmeq.results.diff import compare, sentences
    from mmeq.store import Store

    differences = compare(Store.open(old), Store.open(new))
    if as_json:
        print(json.dumps(differences, indent=2))
    else:
        show(sentences(differences))
    if alert and differences["alert"]:
        raise Exit(ALERT)
