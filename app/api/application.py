"""Assemble the routes around a service."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from app.api import (
    admin,
    alerts,
    ats_reports,
    forecasts,
    health,
    hindcasts,
    history,
    inspection,
    models,
    network,
    periods,
    radar,
    readings,
    scada,
    similar_storms,
    status,
    tokens,
    what_if,
)
from app.api.access import Gate
from app.api.problems import MEDIA_TYPE, Problem, handle_problems
from app.live.service import Service
from app.web.routes import mount_page

_ROUTES = (
    scada,
    network,
    readings,
    forecasts,
    status,
    alerts,
    ats_reports,
    periods,
    history,
    similar_storms,
    radar,
    what_if,
    models,
    hindcasts,
    admin,
    inspection,
    tokens,
    health,
)
"""Matched in this order, so the polled one is first."""
_PARAMETERS = {
    "site": "The site's name in the settings.",
    "series": "The name in the settings of the one series that is meant.",
    "limit": "The most items on a page.",
    **{
        f"{each}_id": f"The {each}'s `id`." for each in ("alert", "job", "model", "period", "token")
    },
}
"""What these mean on every route."""


class _Application(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        components = document["components"]
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        components["schemas"]["Problem"] = Problem.model_json_schema()
        for operation in (each for path in document["paths"].values() for each in path.values()):
            for parameter in operation.get("parameters", []):
                if "description" not in parameter:
                    parameter["description"] = _PARAMETERS.get(parameter["name"], "")
        return document


def create_app(service: Service, open_token: str | None = None) -> FastAPI:
    """With `open_token`, the page signs in by itself: for simulated data only."""
    problem = {"schema": {"$ref": "#/components/schemas/Problem"}}
    app = _Application(
        title="inflowcast",
        version=version("inflowcast"),
        summary="Inflow forecasts and ATS alerts. Each route's role stands in its `x-role`.",
        responses={"default": {"description": "A problem", "content": {MEDIA_TYPE: problem}}},
        docs_url=None,
        redoc_url=None,
    )
    app.state.service, app.state.gate = service, Gate(service)
    app.state.past_steps = similar_storms.PastSteps(service.context)
    handle_problems(app)
    for module in _ROUTES:
        app.include_router(module.router)
    app.include_router(health.open_router)
    mount_page(app, open_token)
    return app
