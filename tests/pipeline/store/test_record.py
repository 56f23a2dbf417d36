import csv
import dataclasses
import json
import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from sparse_bsde.pipeline.execute.worker import _values
from sparse_bsde.pipeline.store.folder import Folder, Sweep
from sparse_bsde.pipeline.store.record import DamagedRecord, Record, decode, encode
from sparse_bsde.pipeline.store.summary import summarise
from sparse_bsde.pipeline.store.tables import write_tables
from sparse_bsde.pipeline.tracking.entries import of_record
from sparse_bsde.solver import InputError, Solution

CONFIG = {"problem": {"name": "=1+1", "a": -1.5, "tag": "@x,é"}, "method": {"name": "newton"}, "basis": None}
RECORD = Record("a" * 24, "c", "label", CONFIG, 0, 2, "ok", y0=0.1, trace={"z0": np.eye(2)}, errors={"fit": 1.0})


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(), st.text())
def test_a_record_keeps_every_bit_in_strict_json(number, text):
    data = encode(dataclasses.replace(RECORD, y0=number, z0=np.array([number]), message=text))
    json.loads(data, parse_constant=pytest.fail)
    back, expected = decode(data), number if math.isfinite(number) else math.nan
    assert (repr(back.y0), repr(float(back.z0[0])), back.message) == (repr(expected), repr(expected), text)
    assert back.trace["z0"].tolist() == [[1, 0], [0, 1]] and back.config == CONFIG


@pytest.mark.parametrize(
    "damage", [lambda d: d[:-30], lambda d: b"", lambda d: b"[]", lambda d: d.replace(b"0.1", b"0.7")]
)
def test_damage_is_noticed(damage):
    with pytest.raises(DamagedRecord):
        decode(damage(encode(RECORD)))


def test_a_later_format_is_left_alone(tmp_path):
    folder = Folder(tmp_path)
    folder.write(RECORD)
    path = folder.record_path(RECORD.id)
    path.write_bytes(path.read_bytes().replace(b'"format": 1', b'"format": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        folder.read(RECORD.id)
    assert path.exists()


def test_a_summary_is_students_interval_and_never_hides_a_divergence():
    values = [1.0, 1.4, 0.7, 1.1]
    runs = [dataclasses.replace(RECORD, y0=value) for value in values]
    summary = summarise([*runs, dataclasses.replace(RECORD, y0=math.nan, status="diverged")])
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert (summary.y0_ci_low, summary.y0_ci_high) == pytest.approx(tuple(expected), rel=1e-12)
    assert (summary.status, summary.seeds, summary.counts) == ("diverged", 4, {"ok": 4, "diverged": 1})


def test_tables_keep_text_as_text_and_numbers_as_numbers(tmp_path):
    write_tables(Sweep("s", "", ["method", "problem.a", "problem.tag"], {}, {}, [RECORD]), tmp_path)
    with open(tmp_path / "runs.csv", encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert ",".join(header).startswith(
        "problem,dim,method,basis,seed,problem.a,problem.tag,status,y0,y0_ci_low,y0_ci_high,reference,runtime_s,compile_s"
    )
    assert row[:10] == ["'=1+1", "2", "newton", "", "0", "-1.5", "'@x,é", "ok", "0.1", ""]


def test_the_interval_of_z0_reaches_the_file_the_tables_and_mlflow(tmp_path):
    z0 = {"z0": [1.0, 2.0], "z0_ci_low": [0.5, 1.5], "z0_ci_high": [1.5, 2.5]}
    solution = Solution(0.1, (0.0, 0.2), np.array(z0["z0"]), "ok", z0_ci=tuple(np.array([*z0.values()][1:])))
    record = decode(encode(dataclasses.replace(RECORD, **_values(solution))))
    write_tables(Sweep("s", "", [], {}, {}, [record]), tmp_path)
    for table in ("runs.csv", "summary.csv"):
        with open(tmp_path / table, encoding="utf-8", newline="") as file:
            (row,) = csv.DictReader(file)
        assert {name: json.loads(row[name]) for name in z0} == z0
    logged = {(m.key, m.step): m.value for m in of_record(record).metrics if m.key in z0}
    assert logged == {(name, k): value for name, values in z0.items() for k, value in enumerate(values)}
