"""Hold the search to the optimum of a MILP over every strategy, on seeded random studies with all features.

    python scripts/check_random_studies.py [--first 0] [--count 2000] [--workers N]

Prints each study whose bound is above the optimum, whose plan is below it or whose search stalls. Then it counts the
outcomes and the features. The status is 1 if any study failed.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sstplan.planning.machine_code import load_kernels

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))


def outcome(seed: int) -> tuple[list[str], str]:
    from random_studies import check

    with tempfile.TemporaryDirectory() as folder:
        try:
            return check(Path(folder), seed)
        except Exception as fault:
            return [], repr(fault)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    load_kernels()
    seeds, outcomes, compared = range(options.first, options.first + options.count), Counter[str](), Counter[str]()
    with ProcessPoolExecutor(options.workers) as pool:
        for seed, (features, verdict) in zip(seeds, pool.map(outcome, seeds), strict=True):
            passed = verdict in ("agrees", "refused")
            outcomes[verdict if passed else "failed"] += 1
            compared.update(set(features) if verdict == "agrees" else ())
            if not passed:
                print(f"seed {seed} ({', '.join(features)}): {verdict}", flush=True)
            if outcomes.total() % 100 == 0:
                print(dict(outcomes), file=sys.stderr)
    print(dict(outcomes), "\nStudies that agree, by feature:", dict(compared.most_common()))
    sys.exit(outcomes["failed"] > 0)
