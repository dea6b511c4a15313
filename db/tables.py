"""The schema. Times are UTC epoch seconds, which no driver or server zone can shift.

A change here needs a revision in migrations/versions.
"""

import sqlalchemy as sa
from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, ForeignKey, Integer, Table, Text

metadata = sa.MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)


def _id() -> Column[int]:
    return Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True)


sites = Table(
    "sites",
    metadata,
    Column("name", Text, primary_key=True),
    Column("active_model_id", BigInteger),
    Column("issued_at", BigInteger),
    Column("issued_model_id", BigInteger),
    Column("memory", sa.LargeBinary),
)

series = Table(
    "series",
    metadata,
    _id(),
    Column("site", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("quantity", Text, nullable=False),
    Column("stored_at", BigInteger),
    Column("watched_since", BigInteger),
    # From and until when readings were refused for lying in the future, and by how many seconds.
    Column("ahead_since", BigInteger),
    Column("ahead_at", BigInteger),
    Column("ahead_by", Double),
    sa.UniqueConstraint("site", "name"),
)

readings = Table(
    "readings",
    metadata,
    Column("series_id", BigInteger, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("value", Double),
    Column("quality", sa.SmallInteger, nullable=False),
    Column("arrived_at", Double, nullable=False),
    sqlite_with_rowid=False,
)

# Notes that readings were stored for steps that may be settled, until a cycle has seen them.
backfills = Table(
    "backfills",
    metadata,
    _id(),
    Column("site", Text, nullable=False, index=True),
    Column("stored_at", BigInteger, nullable=False),
    Column("earliest", Double, nullable=False),
)

# Stretches (since, until] of a series that are set aside. Its readings stay as they are.
periods = Table(
    "periods",
    metadata,
    _id(),
    Column("site", Text, nullable=False, index=True),
    Column("series", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("since", Double, nullable=False),
    Column("until", Double),
    Column("reason", Text, nullable=False),
    Column("factor", Double),
    Column("created_at", BigInteger, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("undone_at", BigInteger),
    Column("undone_by", Text),
)

ats_reports = Table(
    "ats_reports",
    metadata,
    _id(),
    Column("site", Text, nullable=False, index=True),
    Column("time", BigInteger, nullable=False),
    Column("action", Text, nullable=False),
    Column("reason", Text),
    Column("actor", Text, nullable=False),
)

rain_forecasts = Table(
    "rain_forecasts",
    metadata,
    _id(),
    Column("site", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("issued_at", Double, nullable=False),
    Column("arrived_at", Double, nullable=False),
    Column("priority", Integer, nullable=False),
    Column("packed", sa.LargeBinary, nullable=False),
    sa.Index(None, "site", "issued_at"),
)

models = Table(
    "models",
    metadata,
    _id(),
    Column("site", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("family", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("trained_from", BigInteger, nullable=False),
    Column("trained_until", BigInteger, nullable=False),
    Column("future_rain", Text, nullable=False),
    Column("cause", Text, nullable=False),
    Column("scores", JSON, nullable=False),
    Column("decision", JSON, nullable=False),
    Column("description", JSON, nullable=False),
    Column("checksum", Text, nullable=False),
    Column("document", Text, nullable=False),
    sa.UniqueConstraint("site", "version"),
)

forecasts = Table(
    "forecasts",
    metadata,
    Column("site", Text, primary_key=True),
    Column("issued_at", BigInteger, primary_key=True),
    Column("step", Integer, nullable=False),
    Column("model_id", BigInteger),
    Column("model_version", Integer),
    Column("family", Text, nullable=False),
    Column("reasons", Integer, nullable=False),
    Column("trusted", Boolean, nullable=False),
    Column("wet", Boolean, nullable=False),
    Column("alert", Boolean, nullable=False),
    Column("flow", Double),
    Column("flow_time", Double),
    Column("ats_probability", Double),
    Column("seconds_to_threshold", Double),
    Column("peak", Double),
    Column("overflow_probability", Double),
    Column("overflow_volume", Double),
    Column("live_skill", Double),
    Column("packed", sa.LargeBinary, nullable=False),
    Column("ground", Integer),
    Column("held_until", Double),
    Column("valid_until", Double),
    Column("horizon", Integer),  # null in release 0.1, which stored every step
    Column("signs", JSON(none_as_null=True)),
    Column("outflows", JSON(none_as_null=True)),
)

_OPEN = sa.text("released_at IS NULL")
alerts = Table(
    "alerts",
    metadata,
    _id(),
    Column("site", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("details", JSON, nullable=False),
    Column("raised_at", BigInteger, nullable=False),
    Column("last_seen_at", BigInteger, nullable=False),
    Column("released_at", BigInteger),
    Column("announced_at", BigInteger),
    Column("reminded_at", BigInteger),
    Column("escalated_at", BigInteger),
    Column("acknowledged_at", BigInteger),
    Column("acknowledged_by", Text),
    Column("note", Text),
    Column("shelved_until", BigInteger),
    Column("latest_message", Text),
    Column("absent_since", BigInteger),
    sa.Index(None, "site", "id"),
    sa.Index(
        "one_open_alert",
        "site",
        "kind",
        "subject",
        unique=True,
        sqlite_where=_OPEN,
        postgresql_where=_OPEN,
    ),
)

outbox = Table(
    "outbox",
    metadata,
    _id(),
    Column("message_id", Text, nullable=False),
    Column("channel", Text, nullable=False),
    Column("site", Text, nullable=False),
    Column("alert_id", BigInteger, ForeignKey("alerts.id"), index=True),
    Column("event", Text, nullable=False),
    Column("payload", JSON, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("state", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("next_attempt_at", Double, nullable=False),
    Column("last_error", Text),
    Column("recipient", Text, nullable=False, server_default=""),
    # An attempt went unanswered, so the message may have arrived.
    Column("unconfirmed", Boolean, nullable=False, server_default=sa.false()),
    sa.Index(None, "state", "channel"),
)

channel_pauses = Table(
    "channel_pauses",
    metadata,
    Column("channel", Text, primary_key=True),
    Column("url_digest", Text, nullable=False),
    Column("until", Double),
    Column("reason", Text, nullable=False),
)

jobs = Table(
    "jobs",
    metadata,
    _id(),
    Column("site", Text, nullable=False, index=True),
    Column("cause", Text, nullable=False),
    Column("request", JSON, nullable=False),
    Column("until", BigInteger, nullable=False),
    Column("state", Text, nullable=False, index=True),
    Column("progress", Double, nullable=False),
    Column("message", Text, nullable=False),
    Column("heartbeats", Integer, nullable=False),
    Column("result", JSON(none_as_null=True)),
    Column("created_at", BigInteger, nullable=False),
    Column("finished_at", BigInteger),
    Column("kind", Text, nullable=False, server_default="training"),
)

reports = Table(
    "reports",
    metadata,
    Column("job_id", BigInteger, primary_key=True, autoincrement=False),
    Column("site", Text, nullable=False),
    Column("page", sa.LargeBinary, nullable=False),
)

radar_pictures = Table(
    "radar_pictures",
    metadata,
    Column("site", Text, primary_key=True),
    Column("time", BigInteger, primary_key=True),
    Column("is_nowcast", Boolean, nullable=False),
    Column("side", Integer, nullable=False),
    Column("width_km", Double, nullable=False),
    Column("outline", JSON, nullable=False),
    Column("classes", sa.LargeBinary, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    _id(),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("sites", JSON(none_as_null=True)),
    Column("digest", Text, nullable=False, unique=True),
    Column("created_at", BigInteger, nullable=False),
    Column("revoked_at", BigInteger),
)

audit = Table(
    "audit",
    metadata,
    _id(),
    Column("time", BigInteger, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False, index=True),
    Column("site", Text),
    Column("details", JSON, nullable=False),
)

sources = Table(
    "sources",
    metadata,
    Column("site", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("bookmark", JSON(none_as_null=True)),
    Column("last_attempt_at", BigInteger),
    Column("last_success_at", BigInteger),
    Column("failures", Integer, nullable=False, server_default="0"),
    Column("last_error", Text),
)
