"""Serve the page, its files, and the API's documentation."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from jinja2 import Environment, PackageLoader
from starlette.types import Scope

from app.maintenance.periods import LONGEST_OUT_OF_SERVICE
from app.web.report_style import STYLE_SOURCE
from forecasting.models import FAMILIES
from forecasting.site import MINUTE

_POLICY = (
    f"default-src 'none'; script-src 'self'; style-src 'self' {STYLE_SOURCE}; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # so that no browser mixes the files of two releases
}


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def mount_page(app: FastAPI, open_token: str | None) -> None:
    """Serve the page at `/` and the OpenAPI documentation at `/docs`."""
    # Some systems call scripts plain text, which a browser will not run as a module.
    mimetypes.add_type("text/javascript", ".js")
    templates = Environment(loader=PackageLoader("app.web"), autoescape=True)
    setup = {
        "openToken": open_token,
        "families": list(FAMILIES),
        "longestShelvingMin": app.state.service.context.settings.alerts.longest_shelving // MINUTE,
        "longestOutOfServiceMin": LONGEST_OUT_OF_SERVICE // MINUTE,
    }
    page = templates.get_template("page.html").render(setup=setup)
    docs = templates.get_template("docs.html").render()

    @app.get("/", include_in_schema=False)
    async def show_page() -> HTMLResponse:
        return HTMLResponse(page, headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def show_docs() -> HTMLResponse:
        return HTMLResponse(docs, headers=_HEADERS)

    app.mount("/static", _Assets(directory=Path(__file__).parent / "static"))
