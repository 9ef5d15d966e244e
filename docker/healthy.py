"""The images' health check: status 0 if the controller in this container answers."""

import http.client
import sys

from rulecache.settings.sources import read_settings

connection = http.client.HTTPConnection("127.0.0.1", read_settings().http.port, timeout=5)
try:
    connection.request("GET", "/healthz")
    sys.exit(connection.getresponse().status != http.client.OK)
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"the controller does not answer: {error}")
