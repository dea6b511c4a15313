"""Training jobs and model versions."""

from typing import Any, Literal

from fastapi import HTTPException, Response
from pydantic import BaseModel, Field

from app.api.access import Caller, TheService, found, guarded_router, needs
from app.api.params import Cursor, Id, Limit, Page, page_of
from app.common.clock import parse_time
from app.documents.times import Time
from app.jobs.active_models import load_model
from app.jobs.queue import TrainRequest, submit
from db import audit, jobs, models, sites
from db.database import Row

router = guarded_router("Models")


class NewTraining(TrainRequest):
    until: str | None = Field(None, description="Train on data up to this ISO time; default now.")


class Job(BaseModel):
    id: int = Field(description="For use in routes.")
    site: str = Field(description="The site's name in the settings.")
    kind: Literal["training", "hindcast"] = Field(description="What it does.")
    cause: str = Field(description="Who asked for it, or why the service did.")
    request: dict[str, Any] = Field(description="What was asked for.")
    until: Time = Field(description="The end of its data.")
    state: Literal["queued", "running", "succeeded", "failed", "interrupted"] = Field(
        description="`interrupted` if its process was stopped."
    )
    progress: float = Field(description="From 0 to 1.")
    message: str = Field(description="What it is doing, or how it ended.")
    result: dict[str, Any] | None = Field(
        description="Of a training: model_id, version, family, scores, activated. "
        "Of a hindcast: family, scores, verdict."
    )
    created_at: Time = Field(description="When it was asked for.")
    finished_at: Time | None = Field(description="Null until it has ended.")


class ModelVersion(BaseModel):
    id: int = Field(description="For use in routes.")
    site: str = Field(description="The site's name in the settings.")
    version: int = Field(description="Counted from 1 at each site.")
    family: str = Field(description="Such as `auto`.")
    active: bool = Field(description="Whether it makes the site's forecasts.")
    cause: str = Field(description="Who asked for it, or why the service did.")
    created_at: Time = Field(description="When it was stored.")
    trained_from: Time = Field(description="The first step of its data.")
    trained_until: Time = Field(description="The last step of its data.")
    future_rain: str = Field(description="`stored` if it was trained with rain forecasts.")
    scores: dict[str, float] = Field(description="On data that the fit had not seen.")
    decision: dict[str, Any] = Field(description="Whether training activated it, and why.")
    description: dict[str, Any] = Field(description="Parameters, weights and the ATS trade-off.")


def job_document(row: Row) -> Job:
    return Job.model_validate(dict(row._mapping))


def _version(row: Row, active_id: int | None) -> ModelVersion:
    return ModelVersion.model_validate({**row._mapping, "active": row.id == active_id})


@router.post("/admin/sites/{site}/train", status_code=202, openapi_extra=needs("engineer"))
def start_training(
    site: str,
    service: TheService,
    caller: Caller,
    response: Response,
    body: NewTraining | None = None,
) -> Job:
    """The new version is activated if the site has no model, or if it beats the active one."""
    context, body = service.context, body or NewTraining()
    now = context.clock.stamp()
    until = min(now, int(parse_time(body.until))) if body.until else now
    request = TrainRequest(**body.model_dump(exclude={"until"}))
    with context.database.write() as connection:
        job = submit(connection, context, site, request, until, jobs.BY_API)
        audit.record(connection, now, caller.name, "train", site, job=job.id, model=body.model)
    response.headers["Location"] = f"/api/v1/admin/jobs/{job.id}"
    return job_document(job)


@router.get("/admin/jobs/{job_id}", openapi_extra=needs("engineer"))
def get_job(job_id: Id, service: TheService, caller: Caller) -> Job:
    with service.context.database.read() as connection:
        return job_document(found(service, caller, jobs.get(connection, job_id), f"job {job_id}"))


@router.get("/admin/sites/{site}/jobs", openapi_extra=needs("engineer"))
def list_jobs(
    site: str, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[Job]:
    """Newest first, scheduled recalibrations included."""
    with service.context.database.read() as connection:
        return page_of(jobs.page(connection, site, cursor, limit + 1), limit, job_document)


@router.get("/admin/sites/{site}/models", openapi_extra=needs("engineer"))
def list_models(
    site: str, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[ModelVersion]:
    """Newest first."""
    with service.context.database.read() as connection:
        active_id = sites.get(connection, site).active_model_id
        rows = models.page(connection, site, cursor, limit + 1)
    return page_of(rows, limit, lambda row: _version(row, active_id))


@router.post("/admin/models/{model_id}/activate", openapi_extra=needs("engineer"))
def activate_model(model_id: Id, service: TheService, caller: Caller) -> ModelVersion:
    """Also the way to roll back. It takes effect at the next cycle."""
    context = service.context
    with context.database.read() as connection:
        model = found(service, caller, models.get(connection, model_id), f"model {model_id}")
        if problem := load_model(connection, context.sites[model.site], model_id).problem:
            raise HTTPException(409, problem)
    with context.database.write() as connection:
        sites.activate(connection, model.site, model_id)
        which = {"model_id": model_id, "version": model.version, "family": model.family}
        audit.record(
            connection, context.clock.stamp(), caller.name, "activate", model.site, **which
        )
    return _version(model, model_id)
