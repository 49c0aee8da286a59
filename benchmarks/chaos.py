"""Kills the daemon, and stops its feed, broker, mail server and webhook at random.

The messages must equal a replay's, and each sink's notices must tell of every alarm.

python -m benchmarks.chaos [--faults 216] [--seed 1]
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.chaos import run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=216)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    began_s = time.monotonic()
    with TemporaryDirectory() as folder:
        outcome = run(Path(folder), options.faults, options.seed)
    faults = ", ".join(f"{count} × {fault}" for fault, count in outcome.faults.most_common())
    print(f"{faults}, in {time.monotonic() - began_s:.0f} s")
    for name, expected in outcome.expected.items():
        received = outcome.received[name]
        lost = [message for message in expected if message not in received]
        foreign = [message for message in received if message not in expected]
        order = "in order" if received == expected else "NOT THE SAME"
        print(
            f"{name}: {len(expected)} messages in the replay, {len(lost)} lost, {len(foreign)} other, {order}"
        )
        print(*lost[:1], *foreign[:1], sep="\n", end="\n" if lost or foreign else "")
    print(f"{outcome.during_faults} had arrived by the last fault")
    print(f"{outcome.repeats} delivered twice, {outcome.journaled} in the journal")
    for name, notices in outcome.notices.items():
        print(
            f"{name}: {len(notices)} notices, {len(outcome.untold[name])} alarms untold",
            *outcome.untold[name][:3],
        )
    print(*outcome.tracebacks, sep="\n", end="")
    is_lossy = outcome.received != outcome.expected or any(outcome.untold.values())
    raise SystemExit(is_lossy or bool(outcome.tracebacks))


if __name__ == "__main__":
    main()
