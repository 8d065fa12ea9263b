"""Coverage-guided fuzzing: `python -m tests.system.fuzz SECONDS [TARGET ...]`. Finds go to build/fuzz."""

import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path("build/fuzz")


def fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["shared_proto", "node_agent", "basestation", "overhear.config"]):
        from tests.system.fuzz import targets

    corpus = FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(targets.TARGETS[name][1]):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1500", "-max_len=16000"]
    arguments = [sys.argv[0], str(corpus), f"-artifact_prefix={FOLDER}/{name}-", *options]
    atheris.Setup(arguments, lambda data: targets.run(name, data))
    atheris.Fuzz()


def main(seconds, *names):
    from tests.system.fuzz.targets import TARGETS

    if unknown := set(names) - set(TARGETS):
        sys.exit(f"no target is named {', '.join(unknown)}; there are {', '.join(TARGETS)}")
    failed = False
    for name in names or TARGETS:
        # libFuzzer ends its process, so each target gets its own.
        command = [sys.executable, "-m", "tests.system.fuzz", "--child", name, seconds]
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        done = re.search(r"Done (\d+) runs", result.stdout)
        if result.returncode == 0 and done:
            print(f"{name}: {int(done[1]):,} inputs, no crash and no hang", flush=True)
        else:
            failed = True
            print(f"{name}: FAILED\n{result.stdout[-3000:]}", flush=True)
    sys.exit(failed)


if __name__ == "__main__":
    fuzz(*sys.argv[2:]) if sys.argv[1] == "--child" else main(*sys.argv[1:])
