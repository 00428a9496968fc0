"""`inspect`, the flags that override the reader, and the standard streams."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxmatch import cli

X = "Roof mast\ntime,Temp (C),温度\n2024-03-03,3,30\n2024-03-02,1,10\n2024-03-01,2,20\n"
Y = "温度;temp\n10;1\n30;3\n20;2\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(cli.__file__).parents[2]), os.pathsep)
    monkeypatch.chdir(tmp_path)
    Path("x.csv").write_bytes(X.encode())
    Path("y.csv").write_bytes(Y.encode("gbk"))


def test_inspect_reports_each_decision(capsys):
    assert cli.main(["inspect", "x.csv", "y.csv", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    x, y = report["files"]
    assert (x["header_row"], x["rows"], x["order"], y["encoding"], y["delimiter"]) == (2, 3, "reversed", "gb18030", ";")
    assert [column["role"] for column in x["columns"]] == ["date", "measurement", "measurement"]
    assert (x["time"]["start"], x["time"]["step"]) == ("2024-03-01 00:00:00", "1 days 00:00:00")
    assert [(link["reference"], link["shuffled"]) for link in report["pairing"]] == [
        ("Temp (C)", "temp"),
        ("温度", "温度"),
    ]


@pytest.mark.parametrize(
    ("text", "reasons"),
    [
        ('a,b\n"1,234",2.5\n"1,301",2.7\n', ["'1,234' has a thousands separator, as the file's other measurements"]),
        ("when,a\nearly,1.5\nlate,2.5\n", ["it labels the rows of the output"]),
        ("X,a\nms,V\n0,1.5\n2,0.5\n4,2.5\n", ["a distinct name for the most columns", "its unit 'ms'"]),
        ("a,b\n1.5,2\nCard opened\n2.5,3\n0.5,7\n", ["skipped row 3 as unlike the readings, such as 'Card opened'"]),
        ("t,k,v\n9:00,p,1.5\n9:00,q,7\n9:10,p,2.5\n9:10,q,8\n", ["'k' names the quantity", "times that repeat"]),
        ("9:00:01 -> a:1.5,b:2\n9:00:02 -> a:2.5,b:7\n9:00:03 -> a:0.5,b:3\n", ["'a:…'", "the cells hold the names"]),
        ("time,a\n" + "".join(f"{(n + 4) % 9},{n * n % 7}.5\n" for n in range(9)), ["join exactly in another order"]),
    ],
)
def test_inspect_explains_each_rule(capsys, text, reasons):
    Path("z.csv").write_text(text)
    assert cli.main(["inspect", "z.csv"]) == 0
    out = capsys.readouterr().out
    assert [reason for reason in reasons if reason not in out] == []


def test_flags_hold_for_one_file_or_both(capsys):
    flags = "--skip-rows reference=1 --encoding y.csv=gbk --delimiter shuffled=; --keep-order --pair 2=1,3=2 --json"
    assert cli.main(["inspect", "x.csv", "y.csv", *flags.split()]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [file["encoding"] for file in report["files"]] == ["utf-8", "gbk"]
    assert report["files"][0]["order"] == "as in the file"
    assert [link["shuffled"] for link in report["pairing"]] == ["温度", "temp"]


def test_inspect_shows_the_columns_that_it_cannot_pair(capsys):
    Path("y.csv").write_text("u,v,w\n1,2,3\n")
    assert cli.main(["inspect", "x.csv", "y.csv"]) == 1
    out, err = capsys.readouterr()
    assert ("Temp (C)" in out, "--pair" in err) == (True, True)


@pytest.mark.parametrize(
    "flag", ["--skip-rows=x", "--encoding=1=2", "--delimiter=ab", "--pair=a", "--zone=Mars", "--header=99"]
)
def test_a_bad_override_is_named(capsys, flag):
    assert cli.main(["inspect", "y.csv", flag]) == 1
    assert flag.split("=")[0] in capsys.readouterr().err


def test_an_audit_refuses_times_that_it_cannot_align(capsys):
    Path("z.csv").write_bytes(X.replace("2024", "2021").encode())
    assert cli.main(["audit", "z.csv", "x.csv", "--json"]) == 1
    assert "cannot be aligned" in capsys.readouterr().err


def run(code, *arguments):
    options = {"input": Y.encode(), "capture_output": True, "env": os.environ | {"PYTHONIOENCODING": "ascii"}}
    return subprocess.run(
        [sys.executable, "-c", f"import sys, jaxmatch.cli as c; c.main(); {code}", *arguments], **options
    )


def test_inspect_needs_no_jax_and_no_unicode_console():
    done = run("print('jax' in sys.modules)", "inspect", "x.csv", "-")
    assert rb"\u6e29\u5ea6" in done.stdout
    assert done.stdout.split()[-1] == b"False"


def test_a_pipe_carries_only_the_table():
    done = run("", "match", "x.csv", "-", "-o", "-", "--method", "assignment")
    assert done.stdout.decode().splitlines()[:2] == ["time,温度,temp,source_row,confidence", "2024-03-01,20,2,3,"]
    assert (len(done.stdout.splitlines()), b"Matched on" in done.stderr) == (4, True)
