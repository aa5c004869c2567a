"""Posts JSON to a receiver over HTTP."""

from __future__ import annotations

import base64
import http.client
import json
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sinks.receiver import Undelivered

TIMEOUT = 5.0


class Endpoint:
    """A URL that takes JSON. Only `host` may be shown: the rest is usually a secret."""

    def __init__(self, url: str, flag: str, path: str = "") -> None:
        try:
            parts = urllib.parse.urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or not (url.isascii() and url.isprintable()) or " " in url:
            raise InputError(f"{flag} needs an http:// or https:// URL, in ASCII with no spaces")
        self._headers = {"Content-Type": "application/json", "User-Agent": "streamamp"}
        credentials, _, self.host = parts.netloc.rpartition("@")
        if credentials:
            pair = urllib.parse.unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        if path:
            parts = parts._replace(path=parts.path.rstrip("/").removesuffix(path) + path)
        self._url = parts._replace(netloc=self.host).geturl()
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, body: object) -> None:
        request = urllib.request.Request(self._url, json.dumps(body).encode(), self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise Undelivered.of_status(error.code, error.headers) from None
        except OSError as error:
            raise Undelivered(str(getattr(error, "reason", error))) from None
        except (http.client.HTTPException, ValueError) as error:
            raise Undelivered(type(error).__name__) from None  # its text can quote the URL


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the post into a GET, and hand the password to another host."""

    def redirect_request(self, *args: Any, **kwargs: Any) -> None:
        return None
