from tests.watch.feeds import site, start_watch  # noqa: F401
from tests.watch.stepping import watching  # noqa: F401
