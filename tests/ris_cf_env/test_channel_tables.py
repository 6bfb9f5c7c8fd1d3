"""Tables as people save them: each is read as its labels say, or refused by name."""

import pytest

from ris_cf_env import load_channels
from tests.channel_files import save

pytestmark = pytest.mark.filterwarnings("ignore:.*(only counts|left out|typical SNR|purely real|real beside)")
MATRIX = [[1.5e-6 + 2e-6j, -3e-6], [4e-6j, 5e-6]]
ROWS = "1.5e-6+2e-6j,-3e-6+0j", "4e-6j,5e-6"
PARTS = "1.5e-6,2e-6,-3e-6,0\n0,4e-6,5e-6,0\n"


def read(folder, text, axes="user,antenna"):
    (problem,) = load_channels(save(folder, {"a.csv": text}), direct=f"a:{axes}", convention="vectors")
    return problem.direct[:, 0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-6+2e-6i,-3e-6-0i\r\n0+4e-6i,5e-6\r\n",
        "# saved by savetxt\n (1.5e-6+2e-6j)  (-3e-6+-0j)\n (0+4e-6j)  (5e-6+0j)\n",
        ",0,1\n0,(1.5e-6+2e-6j),(-3e-6+0j)\n1,4e-6j,(5e-6+0j)\n",
        "0,1\n(1.5e-6+2e-6j),(-3e-6+0j)\n4e-6j,(5e-6+0j)\n",
        "user,1,2\nUE1,1.5e-6+2e-6j,-3e-6\nUE2,4e-6j,5e-6\n",
        "sep=;\nMy channels;;\nuser;a;b\nUE 1;1,5E-06 + 2E-06i;\u22123E-06 + 0i\n;;\nUE 2;4E-06i;0,000005\n",
        'user,a,b,\n1,"1,5e-6+2e-6j",-3e-6+0j,\n2,4e-6j,5e-6,\n',
        "1.5e-6+2e-6j\t-3e-6\n4e-6j\t5e-6".encode("utf-16"),
        "0,{}\n1,{}\n".format(*ROWS),
        "{}\n{}\n,\n,\n".format(*ROWS),
        'a,b,remark\n{},"moved 2.5 m;\nagain"\n{},\n'.format(*ROWS),
        "{},near | far\n{},ok\n".format(*ROWS),
        "Юзер, Один, Два\n Первый,{}\n Второй,{}\n".format(*ROWS).encode("cp1251"),
        "ポート,表,ソ\nポ1,{}\nポ2,{}\n".format(*ROWS).encode("cp932"),  # some second bytes are | and \
        "h1,h2\n1.5e-6+2e-6j,-3e-6\n4e-6j,5e-6\n",
        "1.5e-6 + 2.0e-6im\t-3.0e-6 - 0.0im\n0.0 + 4.0e-6im\t5.0e-6 + 0.0im\n",
        "1.5e-6 + 2.0e-6im,-3.0e-6 - 0.0im\n0.0 + 4.0e-6im,5.0e-6 + 0.0im\n",
        "1.5f-6 + 2.0f-6im -3.0f-6 - 0.0f0im\n0.0f0 + 4.0f-6im 5.0f-6 + 0.0f0im\n",
        "re1,im1,re2,im2\n" + PARTS,
        "# Re(h1),Im(h1),Re(h2),Im(h2)\n" + PARTS,
        "h1,,h2,\nI,Q,I,Q\n" + PARTS,
        "Himag0,Himag1,Hreal0,Hreal1\n2e-6,0,1.5e-6,-3e-6\n4e-6,0,0,5e-6\n",
        "u1_re,1.5e-6,-3e-6\nu1_im,2e-6,0\nu2_re,0,5e-6\nu2_im,4e-6,0\n",
    ],
)
def test_each_spelling_gives_the_matrix(tmp_path, text):
    assert read(tmp_path, text) == MATRIX


@pytest.mark.parametrize(
    ("text", "axes", "wanted"),
    [
        ("im1,re1,im2,re2\n2e-6,1.5e-6,0,-3e-6\n4e-6,0,0,5e-6\n", "user,antenna*part", MATRIX),
        (PARTS.replace("\n0,", "\n0.0,"), "user,antenna*part", MATRIX),
        ("im,re\n1.0,2.0\n3.0,4.0\n", "antenna,part", [[2 + 1j, 4 + 3j]]),
        ("0\n(1+2j)\n(3+4j)\n", "antenna", [[1 + 2j, 3 + 4j]]),
        ("1.0 + 2.0im\n3.0 - 4.0im\n", "antenna", [[1 + 2j, 3 - 4j]]),
        ("1.0 -2.0j\n", "antenna", [[1, -2j]]),
        ("h,blocked\n1.5j,0\n2.5j,0\n", "user,antenna", [[1.5j, 0], [2.5j, 0]]),
        ("a,b,c\n1.5,2.5,3.5\n0.5,0.25,1.5\n", "user,antenna", [[1.5, 2.5, 3.5], [0.5, 0.25, 1.5]]),
        ("1.5\n\n2.5\n\n3.5\n\n", "antenna", [[1.5, 2.5, 3.5]]),
        (",0,1\n0,3,4\n1,5,6\n", "user,antenna", [[3, 4], [5, 6]]),
        ("a,b\n3,4\n5,6\n", "user,antenna", [[3, 4], [5, 6]]),
        ("1,2\n3,4\n", "user,antenna", [[1, 2], [3, 4]]),
    ],
)
def test_named_parts_lone_headers_and_whole_numbers(tmp_path, text, axes, wanted):
    assert read(tmp_path, text, axes) == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n{}\n,\n{}\n", "line 3 has no values"),
        ("a,b\n,\n{}\n{}\n", "line 2 has no values"),
        ("{}\n{}\nNA,NA\n", "line 3 has no values"),
        ("1.5\n2.5\n\n3.5\n", "line 3 has no values"),
        ("user,a,b\nUE1,,\nUE2,{}\nUE3,{}\n", "line 2: a number is missing"),
        ("user,a,b\nAnn,,\nBob,{}\nCy,{}\n", "line 2 has a label and no values"),
        ("a,b,c\n{},\n{},\n", r"column 3 \('c'\) has no values"),
        ("1.5,n/a,2.5\n3.5,n/a,4.5\n", "column 2 has no values"),
        ("7,{}\n3,{}\n", "whole numbers in column 1 could be labels"),
        ("{},0\n{},1\n", "whole numbers in column 3 could be labels"),
        ("user,antenna,h\n0,0,1.5j\n0,1,2.5j\n1,0,1.5j\n1,1,0.5j\n", r"column 1 \('user'\) could be labels"),
        ("nan,nan\n{}\n{}\n", "must not hold NaN"),
        (",5\n{}\n{}\n", "whole numbers in line 1 could be labels"),
        ("10,20\n{}\n{}\n", "whole numbers in line 1 could be labels"),
        ("0,1\n3,4\n5,6\n", "whole numbers in line 1 could be labels"),
        ("re1,im1,re2,x\n" + PARTS, "'re2' is not one of a pair"),
        ("mag,phase\n1.5,0.5\n", "'phase' names an angle"),
        ("0,1\n{}\n0,1\n{}\n", "line 3 repeats the header in line 1"),
        (",0,1\n0,{}\n,0,1\n0,{}\n", "line 3 repeats the header"),
        ("a,b\n{}\na,b\n{}\n", "line 3 repeats the header"),
        ("0.5,0.25,1.5\n0,1,2\n0.5,0.75,1.5\n", "line 2 only counts the columns"),
        ("h1,h2,distance_m\n{},12.5\n{},20.1\n", r"column 3 \('distance_m'\) is real beside complex"),
        ("h1,h2,carrier_ghz\n{},28\n{},28\n", r"column 3 \('carrier_ghz'\) is real beside complex"),
        ("UE1,{}\nUE2,{}\nheight,1.5,2.5\n", "line 3 is real among complex rows"),
        ("2.4,3.5\n{}\n{}\n", "line 1 is real among complex rows"),
        ("a,b\n2.4,3.5\n{}\n{}\n", "line 2 is real among complex rows"),
        ("2.4,2.5,2.6,2.7\n" + PARTS, "line 1 looks like a header of numbers"),
        (",2.4,3.5\nUE1,1.5,0.5\nUE2,0.5,2.5\n", "line 1 looks like a header of numbers"),
        ("UE1,{}\nTotal,{}\n", "line 2 is a summary"),
    ],
)
def test_what_the_labels_leave_open_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text.format(*ROWS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,{}\n1,{}\n", "column 1 only counts the rows"),
        ("{},x\n{},y\n", "column 3 holds text"),
        ("{},\n{},\n", "column 3 has no values"),
        ("{}\n{}\n,\n,\n", "rows from line 3 on"),
    ],
)
def test_what_is_left_out_without_a_label_is_warned_of(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        assert read(tmp_path, text.format(*ROWS)) == MATRIX


@pytest.mark.parametrize(
    ("text", "place"), [("{},12.5\n{},20.1\n", "column 3"), ("{}\n{}\n1.5,2.5\n", "line 3"), ("3.5\n1j\n", "line 1")]
)
def test_unnamed_real_numbers_beside_complex_ones_are_warned_of(tmp_path, text, place):
    with pytest.warns(UserWarning, match=f"{place} is real beside complex numbers"):
        read(tmp_path, text.format(*ROWS))


@pytest.mark.parametrize("text", ["h10,h2\n{}\n{}\n", "re10,im10,re2,im2\n" + PARTS])
def test_numbered_columns_out_of_order_are_warned_of(tmp_path, text):
    with pytest.warns(UserWarning, match="10' stands before"):
        assert read(tmp_path, text.format(*ROWS)) == MATRIX
