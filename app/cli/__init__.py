"""The command line."""

import os
import sys


def main() -> None:
    # Work is spread over processes. Threads inside numpy would only fight them for the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    from sqlalchemy.exc import SQLAlchemyError

    from app.cli.commands import cli
    from app.common.logs import describe_error, redact
    from forecasting.errors import InputError

    try:
        cli(prog_name="inflowcast")
    except InputError as error:
        sys.exit(f"error: {redact(str(error))}")
    except SQLAlchemyError as error:
        sys.exit(f"error: the database failed: {describe_error(error)}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'the system'}: {error.strerror or error}")
