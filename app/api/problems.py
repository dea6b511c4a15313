"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException

from app.common.errors import LimitError
from app.common.logs import describe_error, redact
from forecasting.errors import InputError

MEDIA_TYPE = "application/problem+json"
_MOST_NAMED = 5
_LONGEST_DETAIL = 10_000
"""It may quote the request, which can be megabytes long."""

logger = logging.getLogger(__name__)


class Problem(BaseModel):
    type: str = Field(
        "about:blank", description="Always `about:blank`: the status says what kind it is."
    )
    title: str = Field(description="The status in words.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="The cause, and any remedy.")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    safe = redact(detail)[:_LONGEST_DETAIL].encode(errors="replace").decode()
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=safe)
    return JSONResponse(body.model_dump(), status, headers, MEDIA_TYPE)


def _place(path: tuple[object, ...]) -> str:
    return ".".join(str(key)[:80] for key in path)


def handle_problems(app: FastAPI) -> None:
    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> JSONResponse:
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> JSONResponse:
        faults = error.errors()
        named = [f"{_place(f['loc'])}: {f['msg']}" for f in faults[:_MOST_NAMED]]
        more = f"; and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
        return problem(422, "; ".join(named) + more)

    @app.exception_handler(InputError)
    async def bad_input(request: Request, error: InputError) -> JSONResponse:
        return problem(413 if isinstance(error, LimitError) else 422, str(error))

    @app.exception_handler(SQLAlchemyError)
    async def no_storage(request: Request, error: SQLAlchemyError) -> JSONResponse:
        logger.error("%s %s: %s", request.method, request.url.path, describe_error(error))
        detail = "the database is not available; send the request again later"
        return problem(503, detail, {"Retry-After": "5"})

    @app.exception_handler(Exception)
    async def unexpected(request: Request, error: Exception) -> JSONResponse:
        return problem(500, "an unexpected error; the service's log has the cause")
