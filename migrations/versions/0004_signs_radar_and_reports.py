"""Keep the signs behind each forecast, radar pictures, and the reports of hindcast jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("forecasts", sa.Column("signs", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("jobs", sa.Column("kind", sa.Text(), nullable=False, server_default="training"))
    op.create_table(
        "reports",
        sa.Column("job_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("page", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("job_id", name=op.f("pk_reports")),
    )
    op.create_table(
        "radar_pictures",
        sa.Column("site", sa.Text(), nullable=False),
        sa.Column("time", sa.BigInteger(), nullable=False),
        sa.Column("is_nowcast", sa.Boolean(), nullable=False),
        sa.Column("side", sa.Integer(), nullable=False),
        sa.Column("width_km", sa.Double(), nullable=False),
        sa.Column("outline", sa.JSON(), nullable=False),
        sa.Column("classes", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("site", "time", name=op.f("pk_radar_pictures")),
    )
