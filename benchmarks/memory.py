"""Peak memory of a run in a folder, as its draws grow tenfold: python benchmarks/memory.py (not on Windows)"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def peak_megabytes(arguments: list[str]) -> float:
    process = subprocess.Popen([sys.executable, "-m", "zoo", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"zoo {' '.join(arguments)} failed")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000, help="the shorter run's draws a chain")
    draws = parser.parse_args().draws
    with tempfile.TemporaryDirectory() as folder:
        command = ["fit", "cay", "--sampler", "gibbs", "--out", folder, "--force", "--draws"]
        peak_megabytes([*command, "4"])  # so that neither measured run compiles
        peaks = []
        for count in (draws, 10 * draws):
            peaks.append(peak_megabytes([*command, str(count)]))
            stored = Path(folder, "posterior.nc").stat().st_size / 2**20
            print(
                f"{count:>9,} draws a chain: {stored:6.0f} MB stored, {peaks[-1]:5.0f} MB of memory at the peak"
            )
    print(f"ratio of the peaks: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    main()
