"""A Parquet file as a sheet."""

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from volcast.core.base.errors import InputError
from volcast.ingest.reading.archives import Budget
from volcast.ingest.reading.sheet import Sheet, typed_sheet


def read_parquet(content: bytes, budget: Budget) -> Sheet:
    try:
        metadata = parquet.read_metadata(pa.BufferReader(content))
        budget.spend_cells(max(metadata.num_rows, 0) * metadata.num_columns)
        budget.check(sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)))
        schema = metadata.schema.to_arrow_schema()
        names = [column.name for column in schema if not pa.types.is_nested(column.type)]
        table = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=names).read(names)
        table.validate(full=True)
        columns = [_plain(column, budget) for column in table.columns]
        names = table.column_names
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError("unreadable_file", "The Parquet file is damaged or cut short. Write it again.") from error
    if not columns or not table.num_rows:
        raise InputError("no_data", "The Parquet file has no rows. Add the data.")
    # pandas stores an index without a name under this one.
    return typed_sheet(["" if name.startswith("__index_level_") else name for name in names], columns, "row")


def _plain(column: pa.ChunkedArray, budget: Budget) -> pa.ChunkedArray:
    """The column as text, numbers or stamps. Repeated text is stored once, so it is measured before it is spread."""
    if pa.types.is_dictionary(column.type):
        for chunk in column.chunks:
            lengths = pc.binary_length(chunk.dictionary.cast(pa.string()))
            budget.spend(pc.sum(lengths.take(chunk.indices)).as_py() or 0)
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type):
        pc.local_timestamp(column.slice(0, 1))  # Fails on an unknown time zone.
    if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64())  # By way of text, so that 0.1 stays 0.1.
    if pa.types.is_float64(column.type) or pa.types.is_integer(column.type) or pa.types.is_temporal(column.type):
        return column
    return column.cast(pa.string())
