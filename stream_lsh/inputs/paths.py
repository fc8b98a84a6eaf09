"""From what a command line names to sources: files, folders, pipes, remote paths, URLs and lists of feeds."""

import logging
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from stream_lsh.errors import SettingsError, StreamLshError
from stream_lsh.feeds.subscriptions import is_opml, is_url, subscriptions_in
from stream_lsh.formats.bytes.sources import STDIN, Source, is_read_in_folder, skipped_notice
from stream_lsh.formats.errors import UnreadableFile
from stream_lsh.runtime.threads import BackgroundThread

log = logging.getLogger(__name__)

_FEEDS_AT_ONCE = 8
_HIDDEN = (".", "~$")  # the second is what Excel keeps beside a file that is open
_REMOTE = re.compile(r"(?:\w+::)*[a-z][a-z0-9+]+://", re.IGNORECASE)


def find_sources(paths: Iterable[str | Path], any_suffix: bool) -> list[Source]:
    """The named files, and those under the named folders in order of name. Raises `SettingsError` for a wrong path."""
    sources: list[Source] = []
    for path in map(str, paths):
        if path == STDIN:
            if sys.stdin is None:
                raise SettingsError("Standard input is closed. Name a file instead of -.")
            sources.append(Source(path, None))
        elif is_opml(path):
            for subscription in subscriptions_in(path):
                sources.append(_download(subscription.url, len(sources), is_feed=True, headers=subscription.headers))
        elif is_url(path):
            sources.append(_download(path, len(sources), is_feed=False))
        elif _REMOTE.match(path) and not os.path.exists(path):
            sources += _remote(path, any_suffix)
        else:
            sources += _local(path, any_suffix)
    _fetch_ahead([source for source in sources if source.format == "feed"])
    return sources


def _fetch_ahead(feeds: list[Source]) -> None:
    """Have the opening of a feed start to fetch the next few, so that a slow server holds up only its own."""
    fetches = [feed.opener for feed in feeds]
    answers: list[Future[Any] | None] = []

    def fetch(opener: Any, answer: Future[Any]) -> None:
        try:
            answer.set_result(opener())
        except Exception as error:
            answer.set_exception(error)

    def opened(number: int) -> Any:
        for opener in fetches[len(answers) : number + _FEEDS_AT_ONCE]:
            answers.append(started := Future[Any]())
            BackgroundThread("feed", partial(fetch, opener, started)).start()
        answer, answers[number] = answers[number], None  # its bytes are not kept
        assert answer, "a download is read once"
        return answer.result()

    for number, feed in enumerate(feeds):
        feed.opener = partial(opened, number)


def _download(url: str, number: int, is_feed: bool, headers: Mapping[str, str] | None = None) -> Source:
    from stream_lsh.feeds.fetching import download  # httpx is slow to import

    return download(url, number, is_feed, headers)


def _local(path: str, any_suffix: bool) -> list[Source]:
    def refuse(error: OSError) -> None:
        raise SettingsError(f"{error.filename} cannot be read: {error.strerror}.")

    try:
        status = os.stat(path)
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}.") from None
    if not stat.S_ISDIR(status.st_mode):
        return [Source(os.path.normpath(path), status.st_size if stat.S_ISREG(status.st_mode) else None)]
    found = []
    for parent, folders, names in os.walk(path, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths = (os.path.normpath(os.path.join(parent, name)) for name in sorted(names) if not name.startswith(_HIDDEN))
        found += [Source(file, os.path.getsize(file), in_folder=True) for file in paths if os.path.isfile(file)]
    return _of_known_kinds(path, found, any_suffix)


def _remote(url: str, any_suffix: bool) -> list[Source]:
    """A file, a folder or a pattern with `*`, on any file system that fsspec has."""
    shown = re.sub(r"(?<=//)[^/]*:[^/]*@", "", url)  # without a password
    try:
        import fsspec
    except ImportError:
        raise SettingsError(f"{shown} needs an extra: pip install 'stream-lsh[remote]'") from None
    try:
        system, path = fsspec.core.url_to_fs(url)
        is_folder = "*" not in path and system.isdir(path)
        if "*" in path:
            listed = system.glob(path, detail=True)
        else:
            listed = system.find(path, detail=True) if is_folder else {path: system.info(path)}
    except (ImportError, ValueError) as error:  # it names the package that the scheme needs, or says that it is unknown
        raise SettingsError(f"{shown} cannot be read: {str(error).replace(url, shown).rstrip('.')}.") from None
    except Exception as error:
        raise SettingsError(f"{shown} cannot be read ({type(error).__name__}). Check the path and the login.") from None
    stem = path.partition("*")[0].rstrip("/")
    start = shown.partition("*")[0].rstrip("/")
    found = []
    for file, details in sorted(listed.items()):
        rest = file.removeprefix(stem)
        if details["type"] != "directory" and not (is_folder and "/." in rest):
            found.append(Source(start + rest, details["size"], is_folder, partial(_open_remote, system, file)))
    if not (found or is_folder):
        raise SettingsError(f"{shown} matches no file.")
    return _of_known_kinds(shown, found, any_suffix) if is_folder else found


@contextmanager
def _open_remote(system: Any, path: str) -> Iterator[Any]:
    try:
        with system.open(path, "rb") as file:
            yield file
    except StreamLshError:
        raise
    except Exception as error:  # each service's client has its own, and some quote a signed URL
        raise UnreadableFile(f"cannot be read ({type(error).__name__}); check the connection and the login") from None


def _of_known_kinds(folder: str, found: list[Source], any_suffix: bool) -> list[Source]:
    sources = [source for source in found if any_suffix or is_read_in_folder(source)]
    if not sources:
        raise SettingsError(f"{folder} holds no file of a known kind. Give --format to read all that it holds.")
    if len(sources) < len(found):
        names = [os.path.relpath(source.name, folder) for source in found if not is_read_in_folder(source)]
        log.warning("%s: %s", folder, skipped_notice(len(names), names))
    return sources
