"""Outflow advice for a network of basins."""

from fastapi import HTTPException, Request, Response

from app.api.access import TheService, guarded_router, needs
from app.api.scada import flat_response, polled
from app.documents.network import FALLBACKS, NetworkAdvice
from app.live.poll_cache import NetworkSnapshot
from app.live.service import Service

router = guarded_router("Network")

_KEYS = {
    "valid": "1 if the rest can be believed: cycles are running, and every level is fresh.",
    "fallback": f"{FALLBACKS} -1 without advice.",
    "issued_epoch": "When the advice was issued, in Unix seconds.",
    "age_s": "How many seconds ago that was.",
    "capacity": "m3/h that the plant is taken to treat.",
    "bypass_probability": "That the plant is sent more than that within the horizon; -1 for none. "
    "Then come, for each basin B in the order of the settings, B_outflow in m3/h, B_filling and "
    "B_overflow_probability, each -1 if unknown.",
}


def _snapshot(service: Service, site: str) -> NetworkSnapshot:
    if (snapshot := service.poll_cache.snapshots[site].network) is None:
        raise HTTPException(409, f"site '{site}' has no network of basins in its settings")
    return snapshot


@router.get("/sites/{site}/network/scada", **polled(_KEYS))
async def network_scada(request: Request) -> Response:
    """Flat numbers under fixed keys, never null. Act on them only while `valid` is 1."""
    service = request.app.state.service
    snapshot = _snapshot(service, request.path_params["site"])
    return flat_response(snapshot.scada(service.context.clock.now()), request)


@router.get("/sites/{site}/network", openapi_extra=needs("reader"))
def network_advice(site: str, service: TheService) -> NetworkAdvice:
    """Each basin's advised outflow, filling and risk. Nothing is written to plant controls."""
    return _snapshot(service, site).document(service.context.clock.now())
