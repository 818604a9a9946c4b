"""Time `sstplan replay` on a copy of a saved plan, and print wall time, CPU time and memory. Not for Windows.

Usage: python scripts/benchmark_replay.py STUDY --plan DIR [--workers N]
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("--plan", required=True, help="the output folder of sstplan plan, which is left as it is")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        plan = shutil.copytree(options.plan, Path(folder, "plan"), ignore=shutil.ignore_patterns("report.*"))
        command = ["replay", options.study, "--plan", str(plan), "--workers", str(options.workers)]
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "sstplan", *command], check=True)
        wall = time.perf_counter() - began
        replay = json.loads((plan / "replay.json").read_text(encoding="utf-8"))
    usage, run = resource.getrusage(resource.RUSAGE_CHILDREN), replay["run"]
    cpu, days = usage.ru_utime + usage.ru_stime, run["days"] * run["years"] * len(replay["futures"])
    largest_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    processes = 1 if options.workers == 1 else options.workers + 1
    print(f"{days:,} days, {run['solves']:,} solves with storage")
    print(f"wall {wall:.0f} s, CPU {cpu:.0f} s, {cpu / days:.3f} CPU s a day")
    print(f"largest process {largest_mb:.0f} MB, so at most {processes * largest_mb:.0f} MB in all")


if __name__ == "__main__":
    main()
