"""Says where a list comes from: its *location*, and its *source*, which is that without secrets.

A source names the list's files, so a URL is kept as it was written and is never normalised.
"""

import os
import re
from contextlib import suppress
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import unquote, urlsplit, urlunsplit

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput

_LONGEST = 900  # characters
_SCHEME = re.compile(r"([a-z][a-z\d+.-]*)://", re.IGNORECASE)
_BARE_URL = re.compile(r"([^/]*@)?([\w-]+\.)+[a-z]{2,}(:\d+)?/", re.IGNORECASE)
# In a path: a parameter, or a long word with a digit or with capitals among its small letters.
_TOKEN = re.compile(
    r"(?<=[;=])[^/]+|(?=[\w-]*\d|[\w-]*[a-z][A-Z])(?:[^\W_]{16,}|[\w-]{32,})[\w-]*", re.ASCII
)


class NamedList(NamedTuple):
    url: str
    credit: str  # which its licence asks for


NAMED = {
    "btn": NamedList(
        "https://raw.githubusercontent.com/PBH-BTN/BTN-Collected-Rules/main/combine/all.txt",
        "By PBH-BTN and the users of its network (https://github.com/PBH-BTN/BTN-Collected-Rules), "
        "under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)",
    )
}


def url_named(given: object) -> str | None:
    """Returns the URL for a name such as "btn". A Path, or "./btn", is a file and no name."""
    named = NAMED.get(given.strip().lower()) if isinstance(given, str) else None
    return named.url if named else None


def credit_of(source: str) -> str | None:
    return next((one.credit for one in NAMED.values() if one.url == source), None)


def locate(given: object) -> str:
    """Returns an HTTP or HTTPS URL, or an absolute path. No error quotes a URL's password."""
    text = given.strip() if isinstance(given, str) else os.fspath(user_path(given, "the list"))
    if not (0 < len(text) <= _LONGEST and text.isprintable()):
        raise InvalidInput(
            f"the list must be a URL or a path: one line of up to {_LONGEST} letters"
        )
    scheme = _SCHEME.match(text)
    if scheme is None:
        if _BARE_URL.match(text) and not os.path.exists(text.partition("/")[0]):
            raise InvalidInput("there is no such file; a URL begins with https:// or http://")
        return os.path.abspath(user_path(text, "the list"))
    if scheme[1].lower() not in ("http", "https", "file"):
        raise InvalidInput(f"a list's URL begins with http, https or file, not {scheme[1][:20]}")
    with suppress(ValueError):
        url = urlsplit(text)
        if url.scheme == "file" and url.netloc in ("", "localhost"):
            return os.path.abspath(user_path(unquote(url.path), "the list"))
        if url.scheme != "file" and url.hostname and url.port != 0:
            return urlunsplit(url._replace(fragment=""))
    raise InvalidInput(
        "the URL must look like https://example.org/list.txt or file:///path/list.txt; "
        "in a password, write / as %2F, ? as %3F and # as %23"
    )


def is_url(location: str) -> bool:
    return not os.path.isabs(location)


def source_of(location: str) -> str:
    """Returns the location without a URL's login, query and tokens, and with a tag instead."""
    if not is_url(location):
        return location
    url = urlsplit(location)
    host = url.netloc.rpartition("@")[2]
    public = f"{url.scheme}://{host}{_TOKEN.sub('...', url.path)}"
    return public if public == location else f"{public}#{digest(location)[:6]}"


def short_name(source: str) -> str:
    """Returns a named list's name, or else the file's name, after the host if it has one."""
    for name, named in NAMED.items():
        if named.url == source:
            return name
    if not is_url(source):
        name = os.path.basename(source)
        return source if url_named(name) else name
    url = urlsplit(source)
    return f"{url.netloc}/{os.path.basename(url.path)}".rstrip("/")


def digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:32]
