import pytest

from labmeas.errors import InputError
from labmeas.files.plan import read_plan


@pytest.mark.parametrize(
    "text",
    [
        "55250000\n61250000\n67250000\n",
        "# my plan\n55.25 MHz\n61.25 MHz\n67.25MHz\n",
        "Frequency (MHz)\n55.25\n61.25\n67.25\n",
        "Channel,Frequency (MHz)\nK2,55.25\nK3,61.25\nK4,67.25\n",
        "Channel,Frequency (MHz)\n2,55.25\n3,61.25\nA-4,67.25\n",
        "Channel,Frequency (MHz)\nK2,55.25\nK3,61.25\nK4,67.25\nTotal,183.75\n",
        "Channel,Frequency (MHz)\n2,55.25\n3,61.25\n4,67.25\nMean,61.25\n",
        "Channel,Frequency\n,MHz\nK2,55.25\n,\nK3,61.25\n---,---\nK4,67.25\n",
        "```csv\nChannel,Frequency (MHz)\nK2,55.25\nK3,61.25\nK4,67.25\n```\n",
        "Frequency plan\nHead end 7\nCarriers\n55250000\n61250000\n67250000\n",
        "\ufeffHead end 7\r\nKanal;Frequenz [MHz]\r\nK2;55,25\r\nK3;61,25\r\nK4;67,25\r\n",
    ],
)
def test_layouts(tmp_path, text):
    path = tmp_path / "plan.csv"
    path.write_bytes(text.encode())
    assert read_plan(path).tolist() == [55.25e6, 61.25e6, 67.25e6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carriers\n", "no frequencies"),
        ("55.25\n61.25\n", "line 1: '55.25' has no unit"),
        ("Frequency (MHz)\n55,25\n61,25\n", "separate the columns with semicolons"),
        ("2,55.25e6\n3,61.25e6\n", "which column"),
        ("Video (MHz),Audio (MHz)\n55.25,59.75\n", "which column"),
        ("Channel,Frequency (MHz)\n2,55.25\n3,\n", "line 3: this row has no frequency"),
        ("Channel,Frequency (MHz)\nK2,n/a\nK3,61.25\n", "line 2: this row has no frequency"),
        ("Frequency\n5S.25 M\n61.25 MHz\n", "line 2"),
        ("Frequency (MHz)\n55.25\n#REF!\n67.25\n", "line 3: this row has no frequency"),
        ("Frequency (MHz)\n55.25\n6l.25\n", "line 3"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    path = tmp_path / "plan.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_plan(path)
