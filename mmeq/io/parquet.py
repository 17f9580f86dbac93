"""Parquet tables."""

from pathlib import Path

from mmeq.io.files import Output


def write_parquet(output: Output, path: Path) -> None:
    import pyarrow
    from pyarrow import parquet

    parts = (pyarrow.Table.from_pandas(frame, preserve_index=False) for frame in output.rows.frames())
    first = next(parts)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for part in parts:
            if part.num_rows:
                writer.write_table(part)
