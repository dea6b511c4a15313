"""Access tokens."""

from fastapi import HTTPException
from pydantic import BaseModel, Field

from app.api.access import Caller, TheService, guarded_router, needs
from app.api.credentials import create_token, revoke_token
from app.api.params import Body, Cursor, Id, Label, Limit, Page, page_of
from app.common.roles import Role
from app.documents.times import Time
from db import tokens
from db.database import Row

router = guarded_router("Tokens")


class NewToken(Body):
    role: Role = Field(description="What it may do.")
    name: Label | None = Field(None, description="Who or what will hold it.")
    sites: list[Label] | None = Field(None, min_length=1, description="By default, all sites.")


class Token(BaseModel):
    id: int = Field(description="For use in routes.")
    name: str = Field(description="Who or what holds it.")
    role: str = Field(description="What it may do.")
    sites: list[str] | None = Field(description="Null for all sites.")
    created_at: Time = Field(description="When it was made.")
    revoked_at: Time | None = Field(description="Null while it works.")


class CreatedToken(Token):
    token: str = Field(description="Shown this once.")


def _token(row: Row) -> Token:
    return Token.model_validate(dict(row._mapping))


@router.get("/admin/tokens", openapi_extra=needs("engineer", all_sites=True))
def list_tokens(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[Token]:
    with service.context.database.read() as connection:
        rows = [
            row for row in reversed(tokens.every(connection)) if cursor is None or row.id < cursor
        ]
    return page_of(rows, limit, _token)


@router.post("/admin/tokens", status_code=201, openapi_extra=needs("engineer", all_sites=True))
def add_token(body: NewToken, service: TheService, caller: Caller) -> CreatedToken:
    token, row = create_token(service.context, body.role, caller.name, body.name, body.sites)
    return CreatedToken(**dict(_token(row)), token=token)


@router.post("/admin/tokens/{token_id}/revoke", openapi_extra=needs("engineer", all_sites=True))
def revoke(token_id: Id, service: TheService, caller: Caller) -> Token:
    row = revoke_token(service.context, token_id, caller.name)
    if row is None:
        raise HTTPException(404, f"there is no token {token_id}")
    service.poll_cache.refresh()
    return _token(row)
