"""Logs as instruments write them. In each, the flow is 1, 3 and 1 at 0, 2 and 4 seconds."""

import json
import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

import robust
from robust.study.identity import identity_of, sha256_of
from robust.study.plan_text import plan_text, restore
from robust.study.stored_log import json_numbers
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FLOW = ([0, 2, 4], [1, 3, 1])


def rows(*clock, form="{},{}\n"):
    return "".join(form.format(time, flow) for time, flow in zip(clock, FLOW[1], strict=True))


@pytest.fixture
def study(tmp_path):
    def make(text, arguments='"flow"', unit="s", duration=4, **tables):
        (tmp_path / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        call = f'table("log.csv", {arguments})'
        return one_state(call, duration, duration / 8, time={"unit": unit}, directory=tmp_path, **tables)

    return make


@pytest.fixture
def read(study):
    def signal(*arguments, **keywords):
        (found,) = restore(plan_text(study(*arguments, **keywords)._plan)).tables.values()
        return found

    return signal


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nDate\t2021/03/04\n"
    "Time\t10:00:00,1234567\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\n"
    "Date\t2021/03/04\t2021/03/04\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t2,000000\t2,000000\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tlevel\tflow\tComment\n" + rows(0, 2, 4, form="{},000000\t7,5\t{},000000\n")
)
CAMPBELL = (
    '"TOA5","rig","CR1000","1234","Std.32","CPU:a.CR1","99","T1"\n"TIMESTAMP","RECORD","flow"\n"TS","RN","L/s"\n'
    '"","","Smp"\n"2021-03-04 10:00:00",7,1\n"2021-03-04 10:00:01",8,"NAN"\n"2021-03-04 10:00:02",9,3\n'
    '"2021-03-04 10:00:04",10,1\n'
)
TEKTRONIX = "Model,MSO54\nChannel,flow\nRecord Length,3\nSample Interval,2\n\nTIME,ref,flow\n" + rows(
    0, 2, 4, form="{:e},7,{}\n"
)
NAMED = {
    "row of units": "time,flow\ns,L/s\n" + rows(0, 2, 4),
    "row of units in ms": "time,flow\n[ms],[L/s]\n" + rows(0, 2000, 4000),
    "row of units with a 1": "time,flow\nms,1\n" + rows(0, 2000, 4000),
    **{
        heading: f"{heading},flow\n" + rows(0, 2000, 4000)
        for heading in ["Time (ms)", "time_ms", "t/ms", "TimeMs", "Zeit in ms", "millis", "T [msec]", "Dauer (ms)"]
    },
    "microseconds": "t (µs),flow\n" + rows(0, 2000000, 4000000),
    "unit in the preamble": "Time unit: ms\nt,flow\n" + rows(0, 2000, 4000),
    "unit of the values": "t,Flow (L/s)\n" + rows(0, 2, 4),
    "row numbers": "row,time_s,flow\n0,0,1\n1,2,3\n2,4,1\n",
    "row numbers and a loose name": "No.,pump time,flow\n0,0,1\n1,2,3\n2,4,1\n",
    "a temperature": "T,t,flow\n20,0,1\n50,2,3\n80,4,1\n",
    "a temperature in lower case": "t (°C),seconds,flow\n20,0,1\n50,2,3\n10,4,1\n",
    "clock last": "flow,seconds\n1,0\n3,2\n1,4\n",
    "a clock for each channel": "Time,level,Time,flow\n0,5,0,1\n1,6,2,3\n2,7,4,1\n3,8,,\n",
    "historian with a clock for each tag": "level Time;level;flow Time;flow\n"
    + rows(0, 2, 4, form="04.03.2021 09:00:00;5;04.03.2021 10:00:0{};{}\n"),
    "a date among the remarks": "seconds,note,flow\n0,2021-03-04,1\n2,ok,3\n4,,1\n",
    "the day of the run": "date,seconds,flow\n" + rows(0, 2, 4, form="2021-03-04,{},{}\n"),
    "labels like comments": "label,t,flow\n%,0,1\n#2,2,3\nh,4,1\n",
    "pandas": ",t,flow\n0,0,1\n1,2,3\n2,4,1\n",
    "pandas with stamps": ",flow\n" + rows(0, 2, 4, form="2021-03-04 10:00:0{}+01:00,{}\n"),
    "savetxt": "# t flow\n" + rows(0, 2, 4, form="{:.18e} {:.18e}\n"),
    "spaces": "t flow\n" + rows(0, 2, 4, form="{} {}\n"),
    "aligned": "Run 7, flow test\n  Time (ms)   water level   flow\n  ---  ---  ---\n"
    + rows(0, 2000, 4000, form="{:8}   7 \t{:6}\n"),
    "spaces and units": "% time (ms) flow (L/s)\n" + rows(0, 2000, 4000, form="{} {}\n"),
    "spaces and stamps": "time flow\n" + rows(0, 2, 4, form="2021-03-04 10:00:0{} {}\n"),
    "bars": "t | flow\n" + rows(0, 2, 4, form="{} | {}\n"),
    "Fortran": "t flow\n" + rows(0, 2, 4, form="{}.0D+00 {}.0D+00\n"),
    "gaps": "t,flow,level\n0,1,\n1,,5\n1.2,NaN,5\n1.4,#N/A,5\n1.6,---\n1.8\n,7,7\n2,3,\n4,1,\n",
    "footer": "t,flow\n" + rows(0, 2, 4) + "\nMax,3\nExported by Rig, version 2, on Monday\n",
    "header repeated": "t,flow\n0,1\n2,3\nt,flow\n4,1\n",
    "remarks between rows": "t,flow\n0,1\n# 1,9\npump started\n2,3\n4,1\n",
    "long preamble": "setting,1\n" * 300 + "t,flow\n" + rows(0, 2, 4),
    "preamble of numbers": "3,2\nt,flow\n" + rows(0, 2, 4),
    "preamble in another form": "Signals: level, flow\nt\tflow\n" + rows(0, 2, 4, form="{}\t{}\n"),
    "zeros after a power cut": "t,flow\n" + rows(0, 2, 4) + "\0" * 9,
    "LabVIEW": LABVIEW,
    "Campbell": CAMPBELL,
    "Tektronix": TEKTRONIX,
    "Rigol": "X,flow,Start,Increment,\nSequence,Volt,0.000000e+00,2.000000e+00\n" + rows(0, 1, 2, form="{},{},\n"),
    "stamps and elapsed": "stamp,elapsed,flow\n" + rows(0, 2, 4, form="2021-03-04 10:00:0{0},{0},{1}\n"),
    "date and time apart": "Datum;Uhrzeit;flow\n31.12.2021;23:59:58;1,0\n01.01.2022;00:00:00;3,0\n;00:00:02;1,0\n",
    "month first": "when,flow\n" + rows("12/31/2021 11:59:58 PM", "1/1/2022 12:00:00 AM", "1/1/2022 12:00:02 AM"),
    "one day, either order": "when,flow\n" + rows(0, 2, 4, form="03/04/2021 10:00:0{},{}\n"),
    "short year first": "when,flow\n" + rows("21/03/04 23:59:58", "21/03/05 00:00:00", "21/03/05 00:00:02"),
    "month by name": "when,flow\n" + rows("28-Feb-21 23:59:58", "01-Mar-21 00:00:00", "01-Mar-21 00:00:02"),
    "end of summer time": "time,flow\n"
    + rows("2021-10-31T02:59:58+02:00", "2021-10-31T02:00:00+01:00", "2021-10-31T01:00:02.000Z"),
    "newest first": "time,flow\n" + rows(4, 2, 0, form="2021-03-04 10:00:0{},{}\n"),
    "over midnight": "time,flow\n" + rows("23:59:57.5", "23:59:59.5", "00:00:01.5"),
    "minutes and seconds": "time (mm:ss),flow\n" + rows("59:58", "00:00", "00:02"),
    "shortened by Excel": "time,flow\n" + rows("59:58.1", "00:00.1", "00:02.1"),
    "Unix": "time,flow\n" + rows(1700000000.1, 1700000002.1, 1700000004.1),
    "Unix in ms": "timestamp,flow\n" + rows(0, 2, 4, form="170000000{}123,{}\n"),
    "ROS": "%time,flow\n" + rows(0, 2, 4, form="170000000{}000000000,{}\n"),
    "aligned with gaps": "time  flow  level\n0     1.0   50\n1           60\n2     3.0\n4     1.0   70\n",
    "spaces and a remark": "time flow note\n0 1 cold\n2 3\n4 1\n",
    "spaces in a heading": "Elapsed time flow level\n" + rows(0, 2, 4, form="{} {} 50\n"),
    "spaces before a unit": "time ms flow level\n" + rows(0, 2000, 4000, form="{} {} 50\n"),
    "spaces in place of a unit": "n time flow\n  ms L/s\n" + rows(0, 2000, 4000, form="7 {} {}\n"),
    "units above the header": "ms,L/s\ntime,flow\n" + rows(0, 2000, 4000),
    "unit in a comment": "# Time in ms\ntime,flow\n" + rows(0, 2000, 4000),
    **{
        heading: f"{heading},flow\n" + rows(0, 2000, 4000)
        for heading in ["timems", "ms_time", "time_ms_rel", "Milliseconds elapsed", "Time (elapsed) [ms]"]
    },
    "stamps in digits": "time,flow\n" + rows(20211231235958, 20220101000000, 20220101000002),
    "AM and PM apart": "time,half,flow\n" + rows("11:59:58,PM", "12:00:00,AM", "12:00:02,AM"),
    "stopwatch": "time (mm:ss:cc),flow\n" + rows("00:59:50", "01:01:50", "01:03:50"),
    "header and units repeated": "t,flow\nms,L/s\n0,1\n2000,3\n\nt,flow\nms,L/s\n4000,1\n",
    "Shift JIS": ("測定データ、温度\nt,flow,備考\n" + rows(0, 2, 4, form="{},{},開始　表\n")).encode("cp932"),
    "Cyrillic": ("t;flow;note\n" + rows(0, 2, 4, form="{};{};Ѓђќ насос\n")).encode("cp1251"),
}


@pytest.mark.parametrize("name", NAMED)
def test_an_export_is_read_with_no_argument_and_no_warning(name, read):
    assert read(NAMED[name]) == FLOW


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        *((rows(0, 2, 4, form=f"{{}}{mark}7{mark}{{}}\n"), "3") for mark in ["\t", ",", ";", " ", ", "]),
        (rows(0, 2, 4, form="{},0 {},0\n"), "2"),
        (rows(0, 2, 4, form="2021-03-04 10:00:0{},{}\n"), "2"),
        ("Operator,Ann\nGain,2\n\n" + rows(0, 2, 4), "2"),
        ("Record Length,3,,0,1\nSource,CH1,,2,3\n,,,4,1\n", "5, time=4"),
        ("x-axis,1\nms,Volt\n" + rows(0, 2000, 4000), "2"),
        ("x-axis,1\nsecond,Volt\n" + rows(0, 2, 4), '"1"'),
        ("3,2\nTime (ms),flow\n" + rows(0, 2000, 4000), "2"),
        ("t,v,u\ns,m/s,V\n" + rows(0, 2, 4, form="{},{},9\n"), '"v"'),
        *((text, "3") for text in (LABVIEW, CAMPBELL, TEKTRONIX)),
        ("t,lap,flow\n9,0,1\n8,2,3\n7,4,1\n", '"flow", time="lap"'),
        ("t,flow\n" + rows(100, 101, 102), '"flow", start=100, scale=2'),
        ("Time (ms),flow\n" + rows(500, 2500, 4500), '"flow", start=500'),
        ("Time (ms),flow\n" + rows(0, 2000, 4000), '"flow", scale=1/1000'),
        ("Time (ms),flow\n" + rows(0, 2, 4), '"flow", scale=1'),
        ("time,flow\n" + rows("10:00", "10:02", "10:04"), '"flow", scale=1/60'),
        ("time,flow\n" + rows(1, 3, 5, form="0{}/02/2021,{}\n"), '"flow", dayfirst=true, scale=1/86400'),
        ("t;flow\n" + rows(0, 2, 4, form="{};{},000\n"), '"flow", decimal=","'),
        (("時間(ms),流量\n" + rows(0, 2000, 4000)).encode("cp932"), '"流量"'),
    ],
)
def test_arguments_settle_a_log(text, arguments, read):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*replaces the factor")
        assert read(text, arguments) == FLOW


@pytest.mark.parametrize(
    ("clock", "start"),
    [
        (["2021-03-04 23:59:58", "2021-03-05 00:00:00", "2021-03-05 00:00:02"], '"2021-03-05 00:00:00"'),
        (["2021-03-04 23:59:58", "2021-03-05 00:00:00", "2021-03-05 00:00:02"], '"00:00:00"'),
        (["23:59:58", "00:00:00", "00:00:02"], '"00:00:00"'),
        (["23:59:58", "00:00:00", "00:00:02"], "2"),
        ([1699999998, 1700000000, 1700000002], "1700000000"),
        ([1699999998000, 1700000000000, 1700000002000], '"2023-11-14T22:13:20Z"'),
        (["2021-03-04T09:59:58+01:00", "2021-03-04T10:00:00+01:00", "2021-03-04T10:00:02+01:00"], '"10:00:00"'),
        (["2021-03-04T09:59:58+01:00", "2021-03-04T10:00:00+01:00", "2021-03-04T10:00:02+01:00"], '"09:00:00Z"'),
        (["2021-03-04 09:59:58-05", "2021-03-04 10:00:00-05", "2021-03-04 10:00:02-05"], '"2021-03-04 10:00:00"'),
        ([20210304095958, 20210304100000, 20210304100002], "20210304100000"),
        ([20210304095958, 20210304100000, 20210304100002], '"10:00:00"'),
        ([8, 10, 12], "2*lead"),
    ],
)
def test_start_is_the_clocks_value_at_zero(clock, start, read):
    names = {"lead": 5} if "lead" in start else None
    assert read("time,flow\n" + rows(*clock), f'"flow", start={start}', duration=2, set=names)[0] == [-2, 0, 2]


def test_a_clock_is_converted_to_the_studys_unit(read):
    assert read("minutes,T\n0,20\n30,50\n240,80\n", '"T"', unit="h") == ([0, 0.5, 4], [20, 50, 80])
    assert read("time,flow\n" + rows("10:00:00", "10:00:30", "10:04:00"), unit="min")[0] == [0, 0.5, 4]
    assert read("time,flow\n" + rows(2020022823, 2020022901, 2020022903), unit="h") == FLOW


@pytest.mark.parametrize(
    "cells",
    [
        ('"1,250.5"', "950", '"1,300"'),
        ("1.250,5", "950", "1.300"),
        ("1 250,5", "950", "1 300"),
        ("1\u202f250,5", "950", "1\u00a0300"),
        ("1'250.5", "950", "1'300"),
        ("1250,5", "950", "1.300"),
    ],
)
def test_thousands_marks(cells, read):
    mark = "," if '"' in cells[0] else ";"
    text = f"t{mark}flow\n" + "".join(f"{t}{mark}{cell}\n" for t, cell in zip((0, 2, 4), cells, strict=True))
    assert read(text)[1] == [1250.5, 950, 1300]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("t;flow\n0;1,250\n4;1\n", '"flow"', 'could mean two numbers.*decimal=","'),
        ("time,flow\n" + rows(1, 3, 5, form="0{}/02/2021,{}\n"), '"flow"', "line 3.*dayfirst=true"),
        (rows(0, 2, 4), '"flow"', "no header, so give the column's number"),
        (rows(0, 2, 4), "3", "there is no column 3"),
        ("t,flow,flow\n0,1,2\n", '"flow"', "give its number: 2 or 3"),
        ("t,flow\n0,1\n2,3O\n4,1\n", '"flow"', 'line 3: the cell under "flow" holds "3O"'),
        ("t,flow\n0,1\n2O,3\n4,1\n", '"flow"', 'line 3: the cell under "t" holds "2O"'),
        ("t,flow\n0,on\n4,off\n", '"flow"', 'line 2: the cell under "flow" holds "on"'),
        ("t,flow\n0,1,5\n4,2,5\n", '"flow"', "more cells than column names"),
        ("level,flow\n" + rows(3, 1, 2), '"flow"', "time runs backwards.*time="),
        ("t,flow\n" + rows(0, 2, 4), '"flow", time="tt"', 'the column "tt" is missing'),
        ("t,flow\n" + rows(0, 2, 4), '"flow", start="10:00:00"', "is no reading of"),
        ("t,flow\n" + rows(0, 2, 4), '"flow", scale=0', "must be above 0"),
        ("t,flow\n" + rows(0, 2, 4), '"flow", start=x', "needs a fixed number"),
        ("", '"flow", strat=1', 'Did you mean "start"'),
        ("", '"flow", hold=2', "takes true or false"),
        ("", "0", "counted from 1"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_remedy(text, arguments, message, study):
    with warnings.catch_warnings(action="ignore"), pytest.raises(robust.StudyError, match=message):
        study(text, arguments)


def test_the_start_of_a_log_cannot_be_swept(study):
    with pytest.raises(robust.StudyError, match='cannot be varied, but "lead" is'):
        study("t,flow\n" + rows(0, 2, 4), '"flow", start=lead', sweep={"lead": [0, 1]})


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("x,flow\n" + rows(0, 2, 4), "s", '"x" is taken for time, though the model has a "x".*time="x"'),
        ("depth,flow\n" + rows(0, 2, 4), "s", 'not named like a clock.*time="depth"'),
        ("n,T,flow\n0,0,1\n1,2,3\n2,4,1\n", "s", '"T" is taken for time'),
        ("t,time,flow\n0,0,1\n2,1,3\n4,2,1\n", "s", 'time="t" or time="time"'),
        ("Time (min),flow\n" + rows(0, 2, 4), "", "is not converted, as the study has no time.unit"),
        ("Time (x10 ms),flow\n" + rows(0, 2, 4), "s", '"x10 ms".*scale='),
        ("Time (ticks),flow\n" + rows(0, 2, 4), "s", '"ticks".*scale='),
        ("time,flow\n" + rows(0, 2, 4, form="10:00:0{},{}\n"), "", "is counted in seconds"),
        ("time,flow\n" + rows("10:00", "10:02", "10:04"), "min", "is read as hours and minutes"),
        ("t,flow\n0,1\n1,Bad\n2,3\n4,1\n", "s", 'line 3: "Bad" under "flow" is no number'),
    ],
)
def test_a_doubtful_log_is_read_with_a_warning(text, unit, message, read):
    with pytest.warns(UserWarning, match=message):
        assert read(text, unit=unit) == FLOW


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,flow\n" + rows(0, 1, 3), "from 0 to 3, so it does not cover the run from 0 to 4"),
        ("t,flow\n" + rows(44259, 44260, 44261), "does not cover.*start=44259.0, scale=86400"),
        ("t,flow\n" + rows(0, 2000, 4000), "long before its second row.*scale="),
        ("t,flow\n0,1\n2,-9999\n4,1\n", "line 3: -9999 is read as a value"),
        ("t,flow\n0,1\n0,2\n0,3\n4,1\n", "three or more rows have one time"),
        ("t,flow\n0,1\n2,-999\n4,1\n", "line 3: -999 is read as a value"),
        ("t\tflow\n0\t980\n4\t1.020\n", "could mean two numbers, and is read as 1.0200"),
        ("t flow level\n0 1 50\n2 60\n4 1 70\n", "line 3: a cell is missing"),
        ("t water level flow heat\n0 5 1 7\n4 5 1 7\n", "more headings than cells"),
        ("t,flow,level\n0,1,50\n2,3,60\nt,level,flow\n4,70,1\n", "line 4: this looks like the header of another"),
        ("t (s),flow\n0,1\n2,3\nt (ms),flow\n4000,1\n", "line 4: this looks like the header of another"),
        ("t,flow\n0,1\n4,3\n\nSummary\ncount,mean\n9,2\n", "line 6: this looks like the header of another"),
        ("t,tag,flow\n0,a,1\n0,b,50\n2,a,3\n2,b,60\n4,a,1\n4,b,70\n", "the rows come in pairs"),
        ("t;flow\n0;950\n4;1.250\n", "could mean two numbers, and is read as 1.2500"),
        ('t,flow,note\n0,1,"a\n2,3,\n3,3,b"\n4,1,\n', "line 2: a quote runs on to line 4"),
    ],
)
def test_a_log_that_is_probably_not_what_was_meant_gets_a_warning(text, message, study):
    with pytest.warns(UserWarning, match=message):
        study(text)


def test_a_staircase_is_written_in_pairs_with_no_warning(read):
    assert read("t,flow,level\n0,0,5\n0,1,5\n2,1,5\n2,3,5\n4,3,5\n4,0,5\n")[1] == [0, 1, 1, 3, 3, 0]


def test_a_log_must_cover_the_longest_run_of_a_sweep(study):
    with pytest.warns(UserWarning, match="does not cover the run from 0 to 8"):
        study("t,flow\n" + rows(0, 2, 4), sweep={"time.duration": [4, 8]})


@pytest.mark.slow
def test_a_held_log_integrates_as_rectangles_and_another_as_trapezoids(study):
    text = "time,flow\n1700000000.1,1\n1700000001.1,3\n1700000004.1,2\n"
    assert robust.replay(study(text, '"flow", hold=true')).attrs["metrics"]["x.final"] == pytest.approx(1 + 3 * 3)
    assert robust.replay(study(text)).attrs["metrics"]["x.final"] == pytest.approx(2 + 2.5 * 3)


def test_many_stamps_are_read_as_a_few_are(read):
    first = datetime(2021, 12, 31, 23, 0)
    lines = [f"{first + timedelta(seconds=row / 2)},{row}\n" for row in range(12_000)]
    assert read("time,flow\n" + "".join(lines) + "2022,\n")[0] == [row / 2 for row in range(12_000)]


def test_numbers_keep_their_bits_and_are_stored_as_json_writes_them(study):
    rng = np.random.default_rng(0)
    anything = rng.integers(2**64, size=3000, dtype=np.uint64).view(float)
    powers = [sign * float(f"1e{power}") for power in range(-12, 24) for sign in (1, -1)]
    ordinary = rng.normal(size=3000) * 10.0 ** rng.integers(-12, 20, size=3000)
    numbers = [*anything[np.isfinite(anything)].tolist(), *ordinary.tolist(), *powers, 0.0, -0.0, 5e-324, 1e-7]
    assert json_numbers(numbers) == json.dumps(numbers)
    plan = study("t,flow\n" + "".join(f"{row},{x:.25e}\n" for row, x in enumerate(numbers)))._plan
    assert np.array(restore(plan_text(plan)).tables["log.csv", "flow"][1]).tobytes() == np.array(numbers).tobytes()
    assert plan_text(plan) == json.dumps(json.loads(plan_text(plan)))
    assert identity_of(plan)["tables"] == {"log.csv, column flow": sha256_of(json.loads(plan_text(plan))["tables"][0])}
