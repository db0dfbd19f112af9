"""Time the reader on 5 million micro records, beside pandas, and on input past each limit.

Run `python -m benchmarks.reading`. Each case runs in its own process, capped at 2 GB of address space, and
its time includes starting Python. It needs Linux, for the cap, and about 1 GB of temporary disk space.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

RECORDS = 5_000_000
CAP = 2 * 10**9

OURS = """
import sys
from zoo.data import read_table
from zoo.files.toml import read_toml
from zoo.base.errors import InputError
path = sys.argv[1]
try:
    print(read_toml(path) if path.endswith(".toml") else read_table(path, records=True).shape)
except InputError as error:
    print(str(error).replace(path, "FILE")[:70])
"""
PANDAS = """
import sys, pandas
print(pandas.read_csv(sys.argv[1]).shape)
"""


def measure(label: str, program: str, path: Path) -> float:
    """Print a case's wall time, CPU time, peak memory and outcome."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-c", program, str(path)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - began
    outcome = "CRASHED" if status or not child.stdout else child.stdout.read().strip()
    cpu, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000
    print(f"{label:28}{seconds:6.1f} s{cpu:6.1f} CPU s{megabytes:6.0f} MB  {outcome}", flush=True)
    return seconds


def write_micro(path: Path) -> None:
    import numpy as np

    rng = np.random.default_rng(0)
    rows = RECORDS // 100
    with path.open("w") as stream:
        stream.write("date,value,weight\n")
        for quarter in range(100):
            date = f"{1990 + quarter // 4}Q{quarter % 4 + 1}"
            pairs = zip(
                rng.lognormal(10, 1, rows).tolist(), rng.uniform(100, 5000, rows).tolist(), strict=True
            )
            stream.writelines(f"{date},{value:.2f},{weight:.4f}\n" for value, weight in pairs)


def write_repeated(path: Path, header: str, row: str, rows: int) -> Path:
    with path.open("w") as stream:
        stream.write(header)
        for _ in range(rows // 1000):
            stream.write(row * 1000)
    return path


def past_limits(folder: Path) -> Iterator[tuple[str, Path]]:
    path = folder / "large.csv"
    with path.open("wb") as stream:
        stream.truncate(1001 * 10**6)
    yield "1,001 MB", path
    yield (
        "21 million rows, 945 MB",
        write_repeated(path, "date,x,y\n", f"1990Q1,{1 / 3},{2 / 3}\n", 21 * 10**6),
    )
    yield (
        "110 million cells",
        write_repeated(path, "date" + ",x" * 99 + "\n", "1990" + ",1" * 99 + "\n", 1_100_000),
    )
    yield (
        "the same, blank-separated",
        write_repeated(path, "date" + " x" * 99 + "\n", "1990" + " 1" * 99 + "\n", 1_100_000),
    )
    yield "60,000 columns", write_repeated(path, "date", ",x", 60_000)
    yield "a line of 200 MB", write_repeated(path, "date", ",x", 10**8)
    yield "TOML of 2 MB", write_repeated(folder / "run.toml", "", "# a comment\n", 170_000)
    path = folder / "large.xlsx"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/a.xml", "w") as part,
    ):
        for _ in range(600):
            part.write(b" " * 10**6)
    yield "xlsx of 600 MB unpacked", path


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        micro = Path(name) / "micro.csv"
        write_micro(micro)
        print(f"{RECORDS:,} records in {micro.stat().st_size / 1e6:.0f} MB")
        ratio = measure("read_table", OURS, micro) / measure("pandas.read_csv", PANDAS, micro)
        print(f"read_table takes {ratio:.2f} times as long as pandas, which leaves the dates as text")
        with micro.open("a") as stream:
            stream.write("1990Q1,refused,1\n")
        measure("with a stray word", OURS, micro)
        with micro.open("a") as stream:
            stream.write("Source: simulated\n")
        measure("with a footnote too", OURS, micro)
        micro.unlink()
        for label, path in past_limits(Path(name)):
            measure(label, OURS, path)


if __name__ == "__main__":
    main()
