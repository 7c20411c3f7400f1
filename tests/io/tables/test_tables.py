"""Tables as people save them."""

import numpy as np
import pytest

from viscodg import InputError
from viscodg.io.tables.columns import read_amplitude, read_curve, read_prony


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,-1.25\n1200,2",
        "time,amplitude\r\n0,0\r\n0.5,-1.25\r\n1200,2\r\n\r\n,\r\n",
        "sep=;\nPrüfung 3\n\nZeit;Kraft\ns;-\n0;0\n0,5;-1,25\n1.200,0;2\n",
        '"Factor","Time (s)"\n"0","0"\n"-1.25","0.5"\n"2","1,200.0"\n',
        "# made in 2020, run 3\n# value time\n  0   0\n -1.25  5.0D-01\n# later\n 2  1.2e3  # end\n",
        "row\ttime [s]\tload\tnote\n1\t0\t0\tstart\n2\t0,5\t-1,25\t\n3\t1200\t2\tend\n",
        "Temperature,23\ntime_s,load\r0,0\r.5,-1.25\r1200.,+2\r",
        "time;amplitude\n0;0\n0.5;-1.25\n1200;2\n",
        ",time,amplitude\n0,0,0\n1,0.5,-1.25\n2,1200,2\n",
    ],
)
def test_load_history(saved, text, encoding):
    assert read_amplitude(saved(text, encoding)).tolist() == [[0, 0], [0.5, -1.25], [1200, 2]]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("0,0\n2,1\n1,1\n", "line 3: the times are out of order"),
        ("time,load\n0,0\n1,nan\n", "line 3.*not a finite"),
        ("time,load\n0,O\n1,1\n2,1\n", "line 2: 'O' is not a number"),
        ("0,O\n1,1\n2,1\n", "line 1: 'O' is not a number"),
        ("time,load\n#DIV/0!,0\n1,1\n2,1\n", "line 2: '#DIV/0!' is not"),
        ("0,0\n#N/A,1\n#####,2\n3,1\n", "line 2: '#N/A' is not"),
        ("0,0\n#####,2\n3,1\n", "line 2: '#####' is not"),
        ("time,load\n0,0\n1,\n2,1\n", "line 3: an empty cell"),
        ("time,load\n0,0,0,5\n1,0,1,5\n", "decimal commas"),
        ("time;load\n0;0\n1.200;1\n", "decimals or thousands"),
        ("time;load\n0;0.5\n1;1,5\n", "another decimal mark"),
        ("a,b,c\n0,0,1\n1,1,1\n", "no column is named as the time"),
        ("time,load [%]\n0,0\n1,100\n", "per cent"),
        ("", "no row"),
    ],
)
def test_doubtful_table_is_refused(saved, text, reason):
    with pytest.raises(InputError, match=f"table.csv: .*{reason}"):
        read_amplitude(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "# E0 = 1739.03 MPa\n# rel_mod, rel_time\n0.2,0.01\n0.3,1e28\n",
        "i;tau_i;alpha_i\n-;s;-\n1;0,01;0,2\n2;1E+28;0,3\n",
        "g_i Prony,k_i Prony,tau_i Prony\n0.2,0,0.01\n0.3,0,1e28\n",
        "0.01 0.2\n1e28 0.3\n",
    ],
)
def test_prony_columns_are_known_by_name(saved, text):
    assert np.array(read_prony(saved(text), "shear")).tolist() == [[0.2, 0.3], [0.01, 1e28]]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("0.2,0.01\n0.3,0.1\n", "which column"),
        ("g,k,tau\n0.2,0.1,1\n", "bulk weights"),
        ("g,viscosity\n0.2,5\n", "relaxation time"),
    ],
)
def test_doubtful_prony_table_is_refused(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_prony(saved(text), "shear")


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("f, E_stor, E_loss\nHz, MPa, MPa", 2 * np.pi),
        ("Frequency (kHz),Storage Modulus (Pa),Loss Modulus (Pa)", 2e3 * np.pi),
        ("omega,G',G''", 1),
        ("Frequency [rad/s],G\u2032,G\u2033", 1),
    ],
)
def test_frequencies_become_angular(saved, header, factor):
    curve = read_curve(saved(f"{header}\n2,30,4\n"))
    assert (curve.abscissae[0], curve.moduli[0]) == pytest.approx((2 * factor, 30 + 4j))


def test_temperature_is_not_taken_for_time(saved):
    curve = read_curve(saved("T,E(t) [MPa],t\n20,5,1\n20,4,2\n"))
    assert (curve.abscissae.tolist(), curve.moduli.tolist(), curve.modulus_unit) == ([1, 2], [5, 4], "MPa")


def test_a_time_unit_other_than_seconds_is_pointed_out(saved, caplog):
    assert read_amplitude(saved("time (ms),load\n0,0\n5,1\n"))[1, 0] == 5
    assert "in ms and are not converted" in caplog.text
