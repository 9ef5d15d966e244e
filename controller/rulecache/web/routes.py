"""Every page of the HTTP server, by method and path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rulecache.web import changes, dashboard, insight, metrics, rules, verify
from rulecache.web.messages import Reply, Request, json_reply


def _status(request: Request) -> dict[str, Any]:
    with request.locked() as group:
        tables = {
            each: {
                "dpids": sorted(each.settings.switches),
                "rules": each.live.full.table.rule_count,
                "changes": changer.status(),
            }
            for each, changer in request.changers.items()
        }
        chosen = {key: tables[group][key] for key in ("rules", "changes")}
        return {**chosen, **request.reception.status(), "other_tables": list(tables.values())[1:]}


OPEN_PATHS = ("/healthz", *dashboard.PAGES)  # these tell nothing, and need no token

ROUTES: dict[tuple[str, str], Callable[[Request], Reply]] = {
    ("GET", "/healthz"): lambda request: Reply(b"ok\n", "text/plain"),
    ("GET", "/metrics"): lambda request: Reply(metrics.render(_status(request)), metrics.CONTENT_TYPE),
    ("GET", "/api/v1/status"): lambda request: json_reply(_status(request)),
    ("GET", "/api/v1/rules"): rules.get_page,
    ("GET", "/api/v1/verify"): verify.get_verdict,
    ("GET", "/api/v1/insight"): insight.get_insight,
    ("GET", "/api/v1/explain"): insight.get_explanation,
    ("POST", "/api/v1/changes"): changes.post_changes,
    ("POST", "/api/v1/updates"): changes.post_updates,
    ("PUT", "/api/v1/table"): changes.put_table,
}

SITE = {**ROUTES, **{("GET", path): page for path, page in dashboard.PAGES.items()}}
