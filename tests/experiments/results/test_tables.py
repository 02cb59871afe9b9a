import numpy as np
import pyarrow.parquet as pq

from rtoloop.experiments.results.tables import NumberTable, Table


def test_rows_come_back_across_blocks_and_strategies(tmp_path):
    mixed = Table(tmp_path / "mixed.parquet", {"time": float, "text": str, "count": int})
    numbers = NumberTable(tmp_path / "numbers.parquet", ("a", "b"))
    rows = [
        (strategy, i / 3, "\N{DEGREE SIGN}C" * (i % 3), i)
        for strategy in ("one", "two")
        for i in range(2100)
    ]
    for table, part in ((mixed, lambda row: row[1:]), (numbers, lambda row: np.array(row[1::2]))):
        for row in rows:
            if row[3] == 0:
                table.begin(row[0])
            table.add(part(row))
        table.close()
    assert [
        tuple(row.values()) for row in pq.read_table(tmp_path / "mixed.parquet").to_pylist()
    ] == rows
    assert pq.read_table(tmp_path / "numbers.parquet")["a"].to_pylist() == [row[1] for row in rows]
