"""The page that operators and engineers use, and the API's documentation."""

from fastapi import FastAPI


def mount_page(app: FastAPI, open_token: str | None) -> None:
    """Serve the page at `/` and the OpenAPI documentation at `/docs`."""
