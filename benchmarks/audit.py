"""Lower bounds on ε from attacks on the product, and on the product with planted faults.

    python -m benchmarks.audit [--times 10] [--only WORD]

This is the audit of tests/audit with more runs, and with noise from system entropy. The exit status is 1 if
a bound on the product passes its claim, or if a fault goes unseen.
"""

import argparse
import contextlib
import os
import sys

from tests.audit.attacks import ATTACKS
from tests.audit.bound import CONFIDENCE, epsilon_bound
from tests.audit.faults import FAULTS, SLIGHT_FAULTS, Fault


def report(name: str, fault: Fault | None, times: int) -> bool:
    """Print one line of the table, and say whether it is as it should be."""
    attack = ATTACKS[fault.attack if fault else name]()
    runs = fault.runs if fault else times * attack.runs
    with fault.plant() if fault else contextlib.nullcontext():
        bound = epsilon_bound(attack, runs, os.urandom)
    claim = attack.claim
    exceeded = bound > claim.epsilon
    verdict = ("caught" if exceeded else "MISSED") if fault else "VIOLATED" if exceeded else "holds"
    print(
        f"| {name} | {runs:,} | {claim.epsilon:.3g}, {claim.delta:g} | {bound:.2f} | {verdict} |", flush=True
    )
    return exceeded == (fault is not None)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--times", type=int, default=10, help="multiplies the runs on the product")
    parser.add_argument("--only", default="", help="run the lines whose name holds this text")
    args = parser.parse_args()
    cases = dict.fromkeys(ATTACKS) | FAULTS | SLIGHT_FAULTS
    chosen = [name for name in cases if args.only in name]
    if args.times < 1 or not chosen:
        parser.error(f"give --times of 1 or more, and --only with part of one of: {'; '.join(cases)}")
    print(f"| Case | Runs | Claimed ε, δ | Lower bound on ε ({CONFIDENCE:.0%}) | |\n{'| --- ' * 5}|")
    sound = [report(name, cases[name], args.times) for name in chosen]
    return 0 if all(sound) else 1


if __name__ == "__main__":
    sys.exit(main())
