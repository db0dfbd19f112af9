import pytest

from zoo.base.errors import InputError
from zoo.files.toml import read_toml

RUN = 'model = "cay"  # the “default”\n[options]\nshift = -0.5\ntrend = true\nnames = ["é", "it’s"]\n'
MEANT = {"model": "cay", "options": {"shift": -0.5, "trend": True, "names": ["é", "it’s"]}}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "run.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_toml(tmp_path / "run.toml")

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(RUN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        RUN.replace("\n", "\r\n"),
        RUN.replace("\n", "\r"),
        RUN.replace('"cay"', "“cay”"),
        RUN.replace('"cay"', "‘cay’"),
        RUN.replace(" = ", "\u00a0= "),
    ],
)
def test_same_contents(read, content):
    assert read(content) == MEANT


@pytest.mark.parametrize(
    "path",
    [r"C:\Users\me\gdp.csv", r"data\new\table.csv", r"\\server\share\x.xlsx", "C:\\runs\\", r"runs\trend"],
)
def test_windows_paths_keep_their_backslashes(read, path):
    assert read(f'out = "{path}"  # as typed\n') == {"out": path}
    assert read(f"out = '{path}'\n") == {"out": path}
    assert read(f"out = “{path}”\n") == read(f"out = ‘{path}’\n") == {"out": path}
    assert read('out = "' + path.replace("\\", "\\\\") + '"\n') == {"out": path}


def test_valid_text_is_left_alone(read):
    text = 'a = "x\\ty \\"q\\" True − “z”"\nb = """\n“\u00a0"\n"""\nc = "caf\\u00e9.csv"\nTrue = 1\n'
    assert read(text) == {"a": 'x\ty "q" True − “z”', "b": '“\u00a0"\n', "c": "café.csv", "True": 1}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("start = 1966Q3", "quotation marks"),
        ("target = c", "quotation marks"),
        ("beta = 0,99", "with a point"),
        ("beta = .99", "each side"),
        ("beta = 0.99;", "semicolon"),
        ("beta = −0.5", "hyphen"),
        ("drift = True", "lower case"),
        ("```", "Leave out"),
        ("beta =", "value is missing"),
        ("beta: 1", "equals sign"),
        ("shift = 1", "only once"),
        ('name = "open', "name = "),
    ],
)
def test_errors_name_the_line(read, line, hint):
    with pytest.raises(InputError, match=f"(?s)line 6: .*{hint}"):
        read(RUN + line + "\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a = " + "[" * 5000, "too deeply"),
        ("a" + ".a" * 200_000 + " = 1", "too deeply"),
        ("# " + "x" * 1_000_000, "limit is 1 MB"),
        (b"PK\x03\x04\0\0\0\x08abcdefgh", "not a text file"),
        ("", "is empty"),
    ],
    ids=["lists", "keys", "size", "binary", "empty"],
)
def test_unreadable_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
