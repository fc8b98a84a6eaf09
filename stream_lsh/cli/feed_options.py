"""The options of the commands that poll feeds."""

from typing import Annotated

import typer

UserAgent = Annotated[
    str | None, typer.Option(metavar="TEXT", help="What feeds are told that their client is, instead of stream-lsh.")
]
Headers = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[FEED=]NAME: VALUE",
        help="A header to send to all feeds, or to those with this URL, host, name or folder. Repeatable.",
        show_default=False,
    ),
]
