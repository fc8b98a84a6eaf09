"""RSS, Atom and JSON feeds: fetching and reading them, and the feed that `watch` serves."""
