"""The route that a PLC polls."""

import json
from typing import Any

from fastapi import Request, Response

from app.api.access import guarded_router, needs
from forecasting.errors import InputError

router = guarded_router("SCADA")

_KEYS = {
    "valid": "1 if the rest can be believed. It is worked out when asked.",
    "degraded": "1 if an input or the model is missing, or `valid` is 0.",
    "ats_active": "1 while ATS is advised.",
    "wet_weather": "1 during rain, and for 12 hours after.",
    "issued_epoch": "When the forecast was issued, in Unix seconds.",
    "age_s": "How many seconds ago that was.",
    "flow": "m3/h: the newest good reading, or a doubted one that is high; -1 for none.",
    "ats_probability": "That a sustained exceedance begins within the time ATS needs.",
    "minutes_to_threshold": "Until the likeliest crossing; 0 if flow is above it, -1 for none.",
    **{
        f"q{level}_{lead}": f"m3/h: the {level}% quantile {lead} minutes ahead; -1 for none."
        for lead in (30, 60, 90, 120)
        for level in (10, 50, 90)
    },
    "overflow_probability": "At a site with a basin: that it overflows within the horizon.",
    "overflow_volume": "At a site with a basin: the m3 expected to overflow.",
    "overflow_cost": "At a site with a basin: that volume times its `unit_cost`.",
    "ats_reason": "The ground of the advice, from 0 to 11. ATS is advised from 5 on.",
}
_NO_CACHE = {"Cache-Control": "no-store"}


def polled(keys: dict[str, str]) -> dict[str, Any]:
    """Documents a route of flat numbers. Its parameters are read by hand, as FastAPI's parsing
    would double the cost."""
    numbers = {
        "type": "object",
        "properties": {key: {"type": "number", "description": text} for key, text in keys.items()},
        "additionalProperties": {"type": "number"},
    }
    parameters = [
        {"name": "site", "in": "path", "required": True, "schema": {"type": "string"}},
        {
            "name": "format",
            "in": "query",
            "description": "`csv` gives a heading and one row.",
            "schema": {"enum": ["json", "csv"]},
        },
    ]
    return {
        "openapi_extra": needs("reader", polled=True) | {"parameters": parameters},
        "responses": {200: {"content": {"application/json": {"schema": numbers}, "text/csv": {}}}},
    }


@router.get("/sites/{site}/scada", **polled(_KEYS))
async def scada(request: Request) -> Response:
    """Flat numbers under fixed keys, never null. Act on them only while `valid` is 1."""
    service = request.app.state.service
    snapshot = service.poll_cache.snapshots[request.path_params["site"]]
    return flat_response(snapshot.scada(service.context.clock.now()), request)


def flat_response(numbers: dict[str, float], request: Request) -> Response:
    style = request.query_params.get("format", "json") if request.scope["query_string"] else "json"
    if style == "json":
        return Response(json.dumps(numbers), headers=_NO_CACHE, media_type="application/json")
    if style == "csv":
        lines = f"{','.join(numbers)}\r\n{','.join(map(str, numbers.values()))}\r\n"
        return Response(lines, headers=_NO_CACHE, media_type="text/csv")
    raise InputError("format is json or csv")
