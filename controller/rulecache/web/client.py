"""Requests to a running controller."""

from __future__ import annotations

import json
from http.client import HTTPConnection, HTTPException
from typing import Any

from rulecache.errors import InputError
from rulecache.values import Address

_TIMEOUT_SECONDS = 10


def get(address: Address, path: str) -> Any:
    connection = HTTPConnection(*address, timeout=_TIMEOUT_SECONDS)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        if response.status != 200:
            raise ValueError(response.status)
        return json.load(response)
    except OSError as error:
        cause = error.strerror or str(error)
        raise InputError(f"no controller answers at {address} ({cause}); start one, or give --http") from None
    except (ValueError, HTTPException):
        raise InputError(f"what answers at {address} is not rulecache's HTTP server; check --http") from None
    finally:
        connection.close()
