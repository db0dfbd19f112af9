"""Peak memory of a run in a folder, as its draws grow tenfold: python -m benchmarks.memory (not on Windows)"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.processes import fresh_fit


def peak_megabytes(draws: int, folder: Path) -> float:
    run = fresh_fit("cay", "example", "--sampler", "gibbs", "--draws", draws, out=folder, cold=False)
    return 1e9 * run["peak_gigabytes"] / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5000, help="the shorter run's draws a chain")
    draws = parser.parse_args().draws
    with tempfile.TemporaryDirectory() as folder:
        peak_megabytes(4, Path(folder))  # so that neither measured run compiles
        peaks = []
        for count in (draws, 10 * draws):
            peaks.append(peak_megabytes(count, Path(folder)))
            stored = Path(folder, "posterior.nc").stat().st_size / 2**20
            print(
                f"{count:>9,} draws a chain: {stored:6.0f} MB stored, {peaks[-1]:5.0f} MB of memory at the peak"
            )
    print(f"ratio of the peaks: {peaks[1] / peaks[0]:.2f}")


if __name__ == "__main__":
    main()
