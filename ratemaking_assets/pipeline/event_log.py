"""Dagster's SQLite event log with its connections kept open, for the planner's own runs.

Dagster opens the database and compiles its SQL anew for every event, which is three quarters of
what a step costs. The files are the same, so the UI reads them with Dagster's own class.
"""

from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any, Self

import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage  # as dagster.yaml names it

_BUSY_SECONDS = 30


class OpenEventLog(SqliteEventLogStorage):
    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> Self:
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, sqlalchemy.Engine]:
        return {}

    def run_connection(
        self, run_id: str | None = None
    ) -> AbstractContextManager[sqlalchemy.Connection]:
        shard = run_id or "index"
        if shard not in self._engines:
            with super().run_connection(shard):  # creates the shard's tables
                pass
            engine = sqlalchemy.create_engine(
                self.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_SECONDS}
            )
            # In WAL mode this is safe against crashes; a power cut loses only the last events.
            sqlalchemy.event.listen(
                engine, "connect", lambda opened, _: opened.execute("PRAGMA synchronous = NORMAL")
            )
            self._engines[shard] = engine
        return self._engines[shard].begin()

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self.run_connection()

    def dispose(self) -> None:
        for engine in self._engines.values():
            engine.dispose()
        super().dispose()
