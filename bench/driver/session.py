"""What all the cases of one run share."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Session:
    sandmill: Path
    scratch: Path
    quick: bool

    @property
    def rounds(self) -> range:
        return range(1 if self.quick else 5)

    def size(self, full: int) -> int:
        return max(1, full // 20) if self.quick else full

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """An empty folder, on a disk that owes no writes to an earlier measurement."""
        os.sync()
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            yield Path(folder)
