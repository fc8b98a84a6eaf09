"""What `serve` and `watch` share."""

from typing import Annotated

import typer

DEFAULTS = {"measure": "news", "window": "30d", "stories": True}
"""The settings of a new folder."""

WriteToken = Annotated[
    str | None,
    typer.Option(help="The token for POST /v1/documents. With no token, loopback may write.", show_default=False),
]
