"""An ordinary file gives the same study as a clean one, or a message that names the cause."""

import hashlib
import unicodedata

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmeq import InputError, load_study
from mmeq.io.cells import CellError, read_number
from mmeq.study.study import plan_of
from tests.study.studies import TWO_ARCS, links_of, plan, refusal, saved, trips_of

CSV = "from,to,capacity,free_flow_time\n1,São Paulo,25900.5,-6\n1,7,1200,4.25\n7,São Paulo,300,2\n"
SEMICOLONS = CSV.replace(",", ";")
BY_NAME = [{"from": 1, "to": "São Paulo", "flow": 1}]

SAVED_AS = {
    "clean": CSV,
    **{codec: CSV.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "one stray byte": CSV.encode().replace("ã".encode(), b"\xe3", 1),
    "macOS accents": unicodedata.normalize("NFD", CSV),
    **{f"line end {end!r}": CSV.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n", "\n\n,,,\n")},
    "header case": CSV.replace("from,to,capacity,free_flow_time", " From , TO,Capacity (veh/h),Free Flow Time [min]"),
    **{
        names: CSV.replace("from,to", names)
        for names in ("init_node,term_node", "A_NODE,B_NODE", "from_node_id,to_node_id", "A,B", "Tail,Head")
    },
    "Visum": "$VISION\n* Table: Links\n" + SEMICOLONS.replace("from;to", "$LINK:FROMNODENO;TONODENO"),
    "semicolons": SEMICOLONS,
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace("São Paulo", '"São Paulo"').replace(",", "   "),
    "Excel's hint": "sep=|\n" + CSV.replace(",", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": CSV.replace("25900.5", '"25900,5"').replace("4.25", '"4,25"'),
    "thousands commas": CSV.replace("25900.5", '"25,900.5"').replace("1200", '"1,200"'),
    **{
        f"thousands {mark!r}": SEMICOLONS.replace(".", ",")
        .replace("25900", f"25{mark}900")
        .replace("1200", f"1{mark}200")
        for mark in ". \u00a0\u202f'"
    },
    "titles": "Links, 2031; draft\nExported from,Emme,on,3\n\n" + CSV,
    "comments": "# links\n" + CSV.replace("\n7", "\n# to be checked\n7"),
    "units": CSV.replace("time\n", "time\n-,-,veh/h,min\n"),
    "totals": CSV + "Total,,27400.5,0.25\n",
    "joined exports": CSV.replace("\n7", "\nfrom,to,capacity,free_flow_time\n7"),
    "row numbers": "\n".join(f"{row or ''},{line}" for row, line in enumerate(CSV.splitlines())),
    "ids as floats": CSV.replace("\n1,", "\n1.0,").replace(",7,", ",7.0,"),
    "leading zeros": CSV.replace("7,", "007,"),
    "Unicode minus": CSV.replace("-", "−"),
    "powers of ten": CSV.replace("1200", "1.2×10^3").replace("300", "3E+02"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_link_table_however_it_is_saved(tmp_path, content):
    found = plan("car / capacity + Free_Flow_Time", links=saved(tmp_path, content), demand=BY_NAME)
    assert links_of(found) == [("1", "1", "São Paulo"), ("2", "1", "7"), ("3", "7", "São Paulo")]
    attributes = {name: values.tolist() for name, values in found.model.network.attributes.items()}
    assert attributes == {"capacity": [25900.5, 1200, 300], "free_flow_time": [-6, 4.25, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('from,to,base\n1,2,"1,200"\n', "line 2: base '1,200' may mean 1.2 or 1200"),
        ("from;to;base\n1;2;1.200\n", "line 2: base '1.200' may mean 1.2 or 1200"),
        ("from;to;base\n1;2;0,5\n1;2;2.5\n1;2;1.200\n", "line 4: base '1.200' may mean"),
        ("from;to;base\n1.000;2;3\n", "line 2: from '1.000' may mean 1 or 1000"),
        ("from,to,base\n1,2,3,5\n", "line 2: 4 cells, where the header has 3 (is there a decimal comma"),
        ("from,to,base,note\n1,2,3,\n1,2,3,5,\n", "line 3: 5 cells"),
        ("from,to,size,base\n1,2,3,4\n\n1,2,4\n", "line 4: 3 cells, where the header has 4"),
        ("from,to,base\n1,2,#DIV/0!\n", "line 2: base '#DIV/0!' is not a finite number"),
        ("from,to,base\n1,2,1_0\n1,2,1e999\n", "line 3: base '1e999' is not a finite number"),
        ("from,to,base\n1,2,3\n1,2,n/a\n", "table.csv, line 3); fill it in"),
        ('from,to,base,note\n1,2,3,"a\n1,2,4,b\n1,2,5,c\n', "line 2: a quote opens here"),
        ("from,to,base\n1,2,3\n01,2,3\n", "'01', '1' may be one node or several"),
        ("from,to,base\n1.23457E+11,2,3\n", "has lost digits in a spreadsheet"),
        ("from,to,base,base\n1,2,3,4\n", "more than one column is named 'base'"),
        ("a_node,init_node,to,base\n1,1,2,4\n", "'a_node', 'init_node' could each be 'from'"),
        ("from,too,b,base\n1,2,2,4\n", "no column 'to' among 'from', 'too', 'b', 'base' (is 'too' meant"),
        ("1,2,30\n1,2,20\n", "found no header row"),
        ("from,to,base\n", "has no rows"),
        (b"PK\x03\x04", "a workbook or a zip archive; save it as CSV"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(tmp_path, content, message):
    assert message in refusal(links=saved(tmp_path, content))


def test_a_study_can_state_the_decimal_mark_and_the_encoding(tmp_path):
    path = saved(tmp_path, "from;to;base\n1;Łódź;1.200\n".encode("cp1250"))
    demand = [{"from": 1, "to": "Łódź", "flow": 1}]
    for decimal, value in ((",", 1200), (".", 1.2)):
        found = plan(links={"file": path, "decimal": decimal, "encoding": "cp1250"}, demand=demand)
        assert (found.model.network.attributes["base"], found.warnings) == (value, ())
    assert "was read as Windows-1252" in refusal(links={"file": path, "decimal": ","}, demand=demand)
    assert "is not a text encoding" in refusal(links={"file": path, "encoding": "zlib"})


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(-(10**12), 10**12), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_a_number_is_read_rightly_or_not_at_all(digits, places, marks):
    plain = f"{digits / 10**places:,.{places}f}"
    cell, value = plain.translate(str.maketrans(",.", marks)), float(plain.replace(",", ""))
    assert read_number(cell, marks[1]) == value
    try:
        assert read_number(cell, None) == value
    except CellError as error:
        assert "may mean" in str(error)


TRIANGLE = [{"from": tail, "to": head} for tail, head in [(1, 2), (2, 3), (3, 1)]]
TRIPS = (
    "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 1507.5\n<END OF METADATA>\n\nOrigin 1\n 2 : 1500.5; 3 : 0;\nOrigin 3\n1:7;\n"
)
OD_TABLES = {
    "long": "Origin,Destination,Trips\n3,1,7\n1,2,1500.5\n",
    "square": ",1,2,3\n1,0,1500.5,0\n2,0,0,0\n3,7,0,0\n",
    "square, shuffled, with blanks": "Morning peak\n\nfrom/to;3;2;1\n1;;1.500,5;\n3;-;;7\n2;;;\n",
    "square with totals": "Zone,1,2,3,Total\n1,0,1500.5,0,1500.5\n2,0,0,0,0\n3,7,0,0,7\nTotal,7,1500.5,0,1507.5\n",
    "square from R": '"1" "2" "3"\n"1" 0 1500.5 0\n"2" 0 0 0\n"3" 7 0 0\n',
    "TNTP": TRIPS,
    "TNTP from Windows": TRIPS.replace("\n", "\r\n").replace("Origin", "~ note\nORIGIN").encode("utf-16"),
    "TNTP with decimal commas": TRIPS.replace(".", ","),
}


@pytest.mark.parametrize("content", OD_TABLES.values(), ids=OD_TABLES)
def test_trips_long_square_or_tntp(tmp_path, content):
    assert trips_of(plan("car", TRIANGLE, saved(tmp_path, content))) == {("1", "2"): 1500.5, ("3", "1"): 7}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,2,3\n2,0,1\n3,1,0\n", "expected a header"),
        (",1,2,3\n1,0,5,0\n2,0,0,0\n", "only one of them has '3'"),
        ("from,to,flow\n1,2,5\n2,3,-1\n", "line 3: flow '-1' is negative"),
        ("from,to,flow\n1,2,5\n1,2.0,6\n", "line 3: duplicate demand from 1 to 2, which is also in line 2"),
        ("from,to,flow\n1,2,5\n1,4,6\n", "line 3: the network has no node '4'"),
        ("from,to,cars,trucks\n1,2,5,1\n", 'choose one with { file = "...", column = "..." }'),
        (TRIPS.partition("Origin 3")[0], "line 2: <TOTAL OD FLOW> is 1507.5, but the trips add up to 1500.5; is the"),
        (TRIPS[:-2], "line 8: the last entry lacks its ';'"),
        (TRIPS.replace("3 : 0", "3 0"), "line 6: expected entries such as"),
    ],
)
def test_doubtful_trips_are_refused(tmp_path, content, message):
    assert message in refusal("car", TRIANGLE, saved(tmp_path, content))


def test_trips_from_a_chosen_column_and_between_zones_named_by_letters(tmp_path):
    source = {"file": saved(tmp_path, "from;to;Cars;Trucks\n1;2;5,5;1,250\n"), "column": "Trucks"}
    assert trips_of(plan("car", TRIANGLE, source)) == {("1", "2"): 1.25}
    square = saved(tmp_path, ",A,B\nA,0,5\nB,0,0\n")
    assert trips_of(plan("car", [{"from": "A", "to": "B"}], square)) == {("A", "B"): 5}


def test_omx(tmp_path):
    path = tmp_path / "trips.omx"
    with h5py.File(path, "w") as file:
        file["data/car"] = np.array([[0, 7, 0], [0, 0, 1500.5], [0, 0, 9]], dtype="f4")
        file["data/bad"] = -np.eye(3)[::-1]
        file["lookup/taz"] = [3, 1, 2]
    assert trips_of(plan("car", TRIANGLE, {"file": path, "matrix": "car"})) == {("1", "2"): 1500.5, ("3", "1"): 7}
    assert "choose among 'bad', 'car'" in refusal("car", TRIANGLE, path)
    assert "from 3 to 2: flow -1.0 is negative" in refusal("car", TRIANGLE, {"file": path, "matrix": "bad"})
    assert "cannot be read as OMX" in refusal("car", TRIANGLE, saved(tmp_path, path.read_bytes()[:900], "cut.omx"))


HEADER = "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;\n"
NET = (
    f"<NUMBER OF NODES> 90\t\t\n<FIRST THRU NODE> 3\n<NUMBER OF LINKS> 3\n<END OF METADATA>\n\n{HEADER}"
    "\t1\t90\t1200\t5\t0\t0.15\t4\t0\t0\t1\t;\n\t90\t2\t1.5E+03\t5\t6\t0\t0\t0\t0\t1;\n 90  2 800 5 7 1 2 0 0 1 ; \n"
)
NETS = {
    "clean": NET,
    "no header": NET.replace(HEADER, ""),
    "old header": NET.replace(
        HEADER,
        "~ Init node \tTerm node \tCapacity (veh/h)\tLength\tFree Flow Time\tB\tPower\tSpeed limit\tToll  Type\n",
    ),
    "old header with spaces": NET.replace(
        HEADER, "~ Init node Term node Capacity Length Free Flow Time (min) B Power Speed limit Toll Type ;\n"
    ),
    "stray metadata": "A small net\n<LOCATION> here\n" + NET.replace("\n\t90", "\n~ a note\n<TOLL FACTOR> 0\n\t90"),
    "extra column": NET.replace("1\t;", "1\t9;").replace("\t1;", "\t1\t9;").replace("1 ;", "1 9 ;"),
    "missing columns": NET.replace("\t0\t0\t1\t;", ";").replace("\t0\t0\t1;", ";").replace("0 0 1 ;", ";"),
    "no semicolons": NET.replace(";", ""),
    "decimal commas": NET.replace(".", ","),
}


@pytest.mark.parametrize("content", NETS.values(), ids=NETS)
def test_a_tntp_net_however_it_is_saved(tmp_path, content):
    found = plan("bpr(car)", saved(tmp_path, content, "net.txt"))
    network = found.model.network
    assert links_of(found) == [("1", "1", "90"), ("2", "90", "2"), ("3", "90", "2")]
    assert network.through.tolist() == [False, False, True]
    values = [network.attributes[name].tolist() for name in ("capacity", "free_flow_time", "b", "power")]
    assert values == [[1200, 1500, 800], [0, 6, 7], [0.15, 0, 1], [4, 0, 2]]


def test_what_a_tntp_file_leaves_open_is_said(tmp_path):
    def warning(text):
        return plan("bpr(car)", saved(tmp_path, text, "net.tntp")).warnings[0]

    assert "must add 0.02 * toll" in warning(f"<TOLL FACTOR> 0.02\n{NET}")
    assert "its 7 columns were taken for" in warning(NETS["missing columns"])
    no_length = NET.replace("\t5\t", "\t\t").replace(" 5 ", " ")
    assert "line 7: a cell is empty" in refusal("bpr(car)", saved(tmp_path, no_length, "net.tntp"))


def test_no_truncated_tntp_file_is_misread(tmp_path):
    assert "<NUMBER OF LINKS> is 3, but the file has 2; is it cut short?" in refusal(
        "car", saved(tmp_path, NET.partition(" 90  2")[0], "net.tntp")
    )
    for end in range(NET.rindex(";")):
        assert "net.tntp" in refusal("car", saved(tmp_path, NET[:end], "net.tntp"))
    for end in range(TRIPS.rindex(";")):
        assert "trips.tntp" in refusal("car", TRIANGLE, saved(tmp_path, TRIPS[:end], "trips.tntp"))


STUDY_FILES = {
    "Notepad": TWO_ARCS.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": TWO_ARCS.encode("utf-16"),
    "old Mac": TWO_ARCS.replace("\n", "\r"),
    "code page": f"# Zürich\n{TWO_ARCS}".encode("cp1252"),
    "pasted signs": TWO_ARCS.replace("*", "×").replace("-1.0", "−1.0").replace(" = ", "\u00a0= "),
    "curly quotes": TWO_ARCS.replace('"cars"', "“cars”"),
    "fenced": f"```toml\n{TWO_ARCS}```\n",
    "quoted numbers": TWO_ARCS.replace("= 16", '= "16"').replace("num = 5", 'num = "5"').replace("= 30", '= "30"'),
}


@pytest.mark.parametrize("content", STUDY_FILES.values(), ids=STUDY_FILES)
def test_a_study_file_however_it_is_saved(tmp_path, content):
    clean, found = (plan_of(load_study(saved(tmp_path, each, "study.toml"))) for each in (TWO_ARCS, content))
    assert found.fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("cars = 1,5", "decimals take a point"),
        ("cars = .5", "a digit on each side"),
        ("cars = True", "in lower case"),
        ("cars = a12 * 2", "go in quotes"),
        ('cars = "C:\\data\\links.csv"', "write a path with '/'"),
        ("péage = 1", "accents or spaces goes in quotes"),
        ("a12 = 1", "given twice"),
    ],
)
def test_bad_toml_gets_its_line_and_a_hint(tmp_path, line, hint):
    with pytest.raises(InputError, match=rf"study\.toml, line 9: .*{hint}"):
        load_study(saved(tmp_path, TWO_ARCS.replace("cars = 16", line), "study.toml"))


@pytest.mark.parametrize("written", ["../my data/links é.csv", "~/my data/links é.csv", "..\\my data\\links é.csv"])
def test_paths_are_relative_to_the_study_and_files_are_hashed(tmp_path, monkeypatch, written):
    monkeypatch.setenv("HOME", str(tmp_path))
    links = saved(tmp_path, "from,to\n1,2\n", "my data/links é.csv")
    text = f"network.links = '{written}'\n[classes.car]\ncost = 'car'\ndemand = [{{ from = 1, to = 2, flow = 1 }}]"
    saved(tmp_path, text, "my studies/first try.toml")
    found = plan_of(load_study("~/my studies/first try.toml"))
    assert (found.name, found.inputs) == ("first try", {written: hashlib.sha256(links.read_bytes()).hexdigest()})


def test_a_missing_file_gets_a_suggestion(tmp_path):
    saved(tmp_path, CSV, "links.csv")
    assert "(did you mean 'links.csv'?)" in refusal(links=tmp_path / "link.csv")
    assert "is not a file" in refusal(links=tmp_path)


def test_a_row_that_is_commented_out_is_no_link(tmp_path):
    found = plan(links=saved(tmp_path, "id,from,to,base\n1,1,2,1\n# 2,1,2,0\n3,1,2,3\n"))
    assert found.model.network.link_ids == ("1", "3") and "line 3: was taken for a comment" in found.warnings[0]
    found = plan(links=saved(tmp_path, "id,from,to,base\n#1,1,2,1\n#2,1,2,0\n"))
    assert (found.model.network.link_ids, found.warnings) == (("#1", "#2"), ())


@pytest.mark.parametrize("twin", ["Base", "Base (min)"])
def test_a_column_with_a_twin_is_not_chosen_in_silence(tmp_path, twin):
    (warning,) = plan(links=saved(tmp_path, f"from,to,{twin},base\n1,2,1,5\n")).warnings
    assert f"read the column 'base', and not '{twin}'" in warning
