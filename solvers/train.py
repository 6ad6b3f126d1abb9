"""Make the weights that cointel_bt ships. An interrupted run resumes when started again.

python solvers/train.py cointel_bt/solvers/dgm-v1.npz
"""

import argparse
import time

from cointel_bt.solvers import Training, train_dgm


def report(done: int, total: int) -> None:
    if done % 1000 == 0 or done == total:
        print(f"step {done:,} of {total:,}, {time.process_time():.0f} CPU-seconds", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="the weights file to write")
    parser.add_argument("--quick", action="store_true", help="a few steps, as a check")
    arguments = parser.parse_args()
    settings = Training(steps=20, batch=64) if arguments.quick else Training()
    print(f"Wrote {train_dgm(arguments.out, settings=settings, progress=report)}")


if __name__ == "__main__":
    main()
