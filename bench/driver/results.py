"""target/bench-results.json: the latest figures of each case, for one binary on one machine."""

import hashlib
import json
import os
import platform
from dataclasses import asdict, dataclass
from pathlib import Path

from . import builds
from .figures import Figure
from .processes import output_of
from .session import Session

FILE = builds.TARGET / "bench-results.json"


@dataclass(frozen=True)
class Conditions:
    version: str
    binary_sha256: str
    machine: str
    quick: bool


def filesystem(folder: Path) -> str:
    return output_of(["df", "--output=fstype", folder]).split()[-1]


def conditions(session: Session) -> Conditions:
    names = (line.partition(":")[2] for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    kernel = ".".join(platform.release().split(".")[:2])
    machine = (
        f"{len(os.sched_getaffinity(0))} cores of {next(names, platform.machine()).strip()}, {memory:.0f} GiB, "
        f"Linux {kernel}, {filesystem(session.scratch)}"
    )
    digest = hashlib.sha256(session.sandmill.read_bytes()).hexdigest()
    return Conditions(output_of([session.sandmill, "--version"]).strip(), digest, machine, session.quick)


def load(taken_under: Conditions) -> dict[str, list[Figure]]:
    """The figures of earlier runs, if their conditions were the same."""
    try:
        stored = json.loads(FILE.read_text())
    except (FileNotFoundError, json.JSONDecodeError):
        return {}
    if stored["conditions"] != asdict(taken_under):
        return {}
    return {
        case: [Figure(**{name: value for name, value in figure.items() if name != "met"}) for figure in figures]
        for case, figures in stored["cases"].items()
    }


def save(taken_under: Conditions, cases: dict[str, list[Figure]]) -> None:
    rows = {case: [asdict(figure) | {"met": figure.met} for figure in figures] for case, figures in cases.items()}
    FILE.parent.mkdir(exist_ok=True)
    FILE.write_text(json.dumps({"conditions": asdict(taken_under), "cases": rows}, indent=1, ensure_ascii=False) + "\n")
