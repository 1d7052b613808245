"""A SQL query. The URL comes from the environment and appears in no message."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote, unquote

import pyarrow as pa
import sqlalchemy

from ratemaking_assets.inputs.raw import MIXED, RawTable, column_of, in_memory, mixed, refuse

_BATCH = 50_000


def run_query(query: str, url_env: str) -> RawTable:
    """The rows of `query`, run in a transaction that is never committed."""
    url = _url(url_env)
    try:
        return _fetch(url, query)
    except ImportError as error:
        message = f"the database's driver, {error.name}, is not installed."
        problem = refuse(message, "Install it with pip.", key="url_env")
    except Exception as error:
        cause = str(getattr(error, "orig", None) or error).strip().split("\n")[0].rstrip(".")
        secrets = [url.password, url.username, url.host, url.port, url.database]
        secrets += [value for values in url.normalized_query.values() for value in values]
        spellings = {form(str(s)) for s in secrets if s for form in (str, quote, unquote)}
        for secret in sorted(spellings, key=len, reverse=True):
            cause = cause.replace(secret, "***")
        remedy = f"Check the query, and the URL in ${url_env}."
        problem = refuse(f"the query failed: {cause}.", remedy, key="query")
    raise problem  # outside the handler, so that no traceback holds the driver's own error


def _url(url_env: str) -> sqlalchemy.URL:
    if not os.environ.get(url_env):
        remedy = "Set it to a SQLAlchemy URL, such as postgresql://user:password@host/database."
        raise refuse(f"the environment variable {url_env} is not set.", remedy, key="url_env")
    try:
        url = sqlalchemy.make_url(os.environ[url_env].strip())
    except (sqlalchemy.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in (url.host or ""):
        remedy = "Write it as dialect://user:password@host/database, with %40 for an @ in a part."
        raise refuse(f"${url_env} is not a SQLAlchemy URL.", remedy, key="url_env")
    if url.drivername in ("postgres", "postgresql"):
        driver = "psycopg" if find_spec("psycopg") else "psycopg2"
        url = url.set(drivername=f"postgresql+{driver}")
    is_file = url.get_backend_name() == "sqlite" and url.database and "uri" not in url.query
    if is_file and not Path(str(url.database)).is_file():  # connecting would create it
        raise refuse(f"the SQLite file in ${url_env} does not exist.", key="url_env")
    return url


def _fetch(url: sqlalchemy.URL, query: str) -> RawTable:
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        if url.get_backend_name() == "sqlite":
            connection.exec_driver_sql("PRAGMA query_only = ON")
        connection.execution_options(no_parameters=True, stream_results=True)
        with connection.exec_driver_sql(query) as result:
            header = list(result.keys())
            batches = [
                [column_of(values) for values in zip(*rows, strict=True)]
                for rows in result.partitions(_BATCH)
            ]
    return in_memory(header, [_joined([b[i] for b in batches]) for i in range(len(header))])


def _joined(chunks: Sequence[pa.Array]) -> pa.ChunkedArray:
    """Batches of one column, whose types differ where a database lets them."""
    types = {chunk.type for chunk in chunks} - {pa.null()}
    if len(types) <= 1:
        common = next(iter(types), pa.null())
        return pa.chunked_array([chunk.cast(common) for chunk in chunks], common)
    return pa.chunked_array([_as_mixed(chunk) for chunk in chunks], MIXED)


def _as_mixed(chunk: pa.Array) -> pa.Array:
    if chunk.type == MIXED:
        return chunk
    exact = pa.types.is_integer(chunk.type) or pa.types.is_decimal(chunk.type)
    numeric = exact or pa.types.is_floating(chunk.type)
    numbers = pa.nulls(len(chunk), pa.float64())
    texts = chunk.cast(pa.large_string())
    if numeric:
        numbers = texts.cast(pa.float64())
    return mixed(numbers, texts if exact or not numeric else pa.nulls(len(chunk), texts.type))
