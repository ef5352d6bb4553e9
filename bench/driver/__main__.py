"""The command line of bench/run."""

import argparse
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

from . import builds, chart, report, results
from .cases import CASES, CHARTED, DEFAULT
from .figures import Figure
from .processes import BenchError
from .session import Session

PAGE = builds.ROOT / "docs/performance.md"
CHART = builds.ROOT / "docs/performance.svg"


def case_names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in CASES:
            raise argparse.ArgumentTypeError(f"there is no case {name!r}; choose from {', '.join(CASES)}")
    return list(dict.fromkeys(names))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bench/run",
        description="Measures Sandmill and its peers, prints a table, and writes target/bench-results.json.",
        epilog="cases:\n" + "\n".join(f"  {name:<13}{case.__doc__}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--only", type=case_names, default=DEFAULT, metavar="NAME,...", help="run these cases")
    parser.add_argument("--sandmill", metavar="PATH", help="measure this binary instead of building one")
    purpose = parser.add_mutually_exclusive_group()
    purpose.add_argument("--quick", action="store_true", help="one small round, to check that the cases work")
    purpose.add_argument("--chart", action="store_true", help="write the table and the chart into docs/")
    arguments = parser.parse_args()
    if arguments.sandmill and not shutil.which(arguments.sandmill):
        parser.error(f"--sandmill: {arguments.sandmill} is not an executable file")
    return arguments


def scratch_parent() -> Path:
    # Unlike /tmp, /var/tmp is on disk; unlike a checkout, PostgreSQL's account can always reach it.
    parent = Path(os.environ.get("BENCH_DIR", "/var/tmp")).resolve()
    if not parent.is_dir() or results.filesystem(parent) in ("tmpfs", "ramfs"):
        raise BenchError(f"{parent} is not a folder on a disk; set BENCH_DIR to one")
    return parent


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run_case(session: Session, name: str) -> list[Figure] | None:
    """Returns None for a case that failed, so that the others still run."""
    log(f"{name}: {CASES[name].__doc__}")
    start, figures = time.monotonic(), []
    try:
        for figure in CASES[name](session):
            log(f"  {figure.what}: {report.quantity(figure.value, figure.unit)}")
            figures.append(figure)
    except (BenchError, OSError) as error:
        log(f"  error: {error}")
        return None
    log(f"  took {time.monotonic() - start:.0f} s")
    return figures


def publish(conditions: results.Conditions, known: dict[str, list[Figure]]) -> None:
    if missing := [name for name in DEFAULT if name not in known]:
        raise BenchError(f"--chart needs every case for this binary; add them with --only {','.join(missing)} --chart")
    table = report.markdown(conditions, {name: known[name] for name in CASES if name in known})
    report.fill(PAGE, f"![Tasks per second of Sandmill and its peers]({CHART.name})\n\n{table}")
    CHART.write_text(chart.svg(known[CHARTED], conditions.machine))
    log(f"wrote {PAGE} and {CHART}")


def main() -> None:
    arguments = parse_arguments()
    if sys.platform != "linux":
        raise BenchError("the benchmark reads /proc, so it runs on Linux only")
    with tempfile.TemporaryDirectory(prefix="sandmill-bench-", dir=scratch_parent()) as scratch:
        # A copy, so that a build during the run cannot change what is measured.
        binary = shutil.copy(shutil.which(arguments.sandmill or "") or builds.sandmill(), Path(scratch, "sandmill"))
        session = Session(Path(binary), Path(scratch), arguments.quick)
        conditions = results.conditions(session)
        known = results.load(conditions)
        for name in arguments.only:
            known.pop(name, None)
            if figures := run_case(session, name):
                known[name] = figures
            results.save(conditions, known)
    print(report.markdown(conditions, {name: known[name] for name in arguments.only if name in known}))
    if failed := [name for name in arguments.only if name not in known]:
        raise BenchError(f"these cases failed, as shown above: {', '.join(failed)}")
    if arguments.chart:
        publish(conditions, known)


if __name__ == "__main__":
    # Unwinding stops the servers and deletes their files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except BenchError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
