"""Open a history with pyarrow and with DuckDB, and print what both find.

Usage: check_history.py DIRECTORY FIELD

Prints the count of rows, of distinct messages and of entities, the sum of FIELD
and the newest time in Unix microseconds. Fails if the two readers disagree.
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds


class Totals(NamedTuple):
    rows: int
    messages: int
    entities: int
    newest: int
    total: float


def with_pyarrow(history: ds.Dataset, field: str) -> Totals:
    table = history.to_table()
    table.validate(full=True)
    return Totals(
        table.num_rows,
        table.group_by(["topic", "partition", "_offset"]).aggregate([]).num_rows,
        len(table["entity"].unique()),
        pc.max(table["time"].cast(pa.int64())).as_py(),
        pc.sum(table[field]).as_py(),
    )


def with_duckdb(history: ds.Dataset, field: str) -> Totals:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.register("history", history)
    column = '"' + field.replace('"', '""') + '"'
    (row,) = connection.sql(
        f"""SELECT count(*), count(DISTINCT (topic, partition, _offset)),
                   count(DISTINCT entity), epoch_us(max(time)), sum({column})
            FROM history"""
    ).fetchall()
    return Totals(*row)


def rows_front_to_back(directory: str) -> int:
    """Read each file as a stream, as readers that ignore the footer do."""
    return sum(
        pa.ipc.open_stream(path.read_bytes()[8:]).read_all().num_rows
        for path in Path(directory).glob("*/*/*.arrow")
    )


def main(directory: str, field: str) -> None:
    history = ds.dataset(directory, format="arrow", partitioning="hive")
    arrow, duck = with_pyarrow(history, field), with_duckdb(history, field)
    if arrow[:-1] != duck[:-1] or not math.isclose(arrow.total, duck.total):
        sys.exit(f"pyarrow finds {arrow}, but DuckDB {duck}")
    if rows_front_to_back(directory) != arrow.rows:
        sys.exit("the files hold other rows when read as streams")
    print(arrow.rows, arrow.messages, arrow.entities, arrow.total, arrow.newest)


if __name__ == "__main__":
    main(*sys.argv[1:])
