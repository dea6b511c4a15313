"""Keep the outflow advice for a network of basins with each forecast."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("forecasts", sa.Column("outflows", sa.JSON(none_as_null=True), nullable=True))
