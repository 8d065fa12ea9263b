"""The fault simulation: `python -m tests.system.faults RUNS [FIRST_SEED]`. A seed decides its whole run."""

import statistics
import sys
import traceback

from tests.system.faults.story import Story


def main(runs, first=0):
    waits, frames, failed = [], 0, 0
    for seed in range(first, first + runs):
        story = Story(seed)
        try:
            live_s, checked = story.run()
        except Exception as error:
            failed += 1
            cause = str(error) if isinstance(error, AssertionError) else traceback.format_exc()
            print(f"seed {seed}, {story.air.loss:.0%} loss: {cause}", *story.log, sep="\n  ", flush=True)
        else:
            waits.append(live_s)
            frames += checked
        if (seed - first) % 100 == 99:
            print(f"{seed - first + 1} runs, {failed} failed", flush=True)
    print(f"{len(waits)} of {runs} runs kept every promise, with {frames:,} frames checked.")
    if waits:
        print(f"Live video was back after {statistics.median(waits):.2f} s, and at worst {max(waits):.2f} s.")
    sys.exit(failed > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
