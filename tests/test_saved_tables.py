"""Writing a table in parts and reading it back. The expected text is pandas' own."""

import numpy as np
import pandas as pd
import pytest

from sstplan import files
from sstplan.saving import write_together


@pytest.mark.parametrize(("rows", "cells_at_once"), [(0, 12), (1, 12), (9, 12), (10, 12), (10, 1), (10, 1000)])
def test_a_table_is_the_same_in_parts_of_any_size(tmp_path, monkeypatch, rows, cells_at_once):
    rng = np.random.default_rng(rows)
    table = pd.DataFrame(
        {
            "name": rng.choice(["Köln", 'a "b", c', "two\nlines", "007"], rows).astype(object),
            "year": rng.integers(1, 4, rows),
            "mw": np.where(rng.random(rows) < 0.3, np.nan, rng.normal(size=rows)),
            "built": rng.random(rows) < 0.5,
        }
    )
    monkeypatch.setattr(files, "CELLS_AT_ONCE", cells_at_once)
    write_together(tmp_path, {"table.csv": files.csv_parts(table)})
    assert (tmp_path / "table.csv").read_bytes() == table.to_csv(index=False, lineterminator="\n").encode()
    read = files.read_saved_table(tmp_path / "table.csv", ("name",))
    pd.testing.assert_frame_equal(read, table, check_dtype=rows > 0, check_exact=True)


def test_a_table_that_a_spreadsheet_saved_in_another_encoding_is_read(tmp_path):
    for encoding in ("cp1252", "utf-8-sig", "utf-16"):
        (tmp_path / "table.csv").write_bytes("name,mw\r\nKöln,1.5\r\n".encode(encoding))
        assert files.read_saved_table(tmp_path / "table.csv").to_dict("records") == [{"name": "Köln", "mw": 1.5}]
