"""Plain HTTP to a controller that the test started."""

import json
from contextlib import closing
from http.client import HTTPConnection

JSON = {"Content-Type": "application/json"}
BYTES = {"Content-Type": "application/octet-stream"}


def call(process, method, path, body=None, headers=None):
    """The status, the body (parsed if it is JSON) and the headers."""
    with closing(HTTPConnection("127.0.0.1", process.http_port, timeout=60)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        text = response.read().decode()
    return response.status, json.loads(text) if text.startswith("{") else text, response.headers


def change(process, **batch):
    return call(process, "POST", "/api/v1/changes", json.dumps(batch), JSON)[:2]


def put(process, content, query=""):
    return call(process, "PUT", f"/api/v1/table{query}", content, BYTES)[:2]


def listed(process):
    """The first page, as each rule's text and actions."""
    return [(rule["rule"], rule["actions"]) for rule in call(process, "GET", "/api/v1/rules")[1]["rules"]]
