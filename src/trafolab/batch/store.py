"""The output folder of a batch, which is also its memory.

A case counts as finished once its receipt is written. That happens after its result, and each file
appears whole or not at all, so a run may be killed at any moment.
"""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

import msgspec

from trafolab.batch.job import Job, Outcome, digest_of
from trafolab.errors import InputError
from trafolab.examples import PREFIX
from trafolab.formats.output import replacing

RESULTS, SUMMARY, RECEIPTS = "results", "summary.csv", ".receipts"


class _Receipt(msgspec.Struct):
    job: str
    """A digest of the job."""
    outcome: Outcome
    """Without its result."""
    result: str | None
    """The digest of the file of the result."""


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digest_of = cache(digest_of)
        """Cases often share files."""
        try:
            (folder / RESULTS / RECEIPTS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from error

    def finished(self, job: Job) -> Outcome | None:
        """What an earlier run found, if job, files and result are all as they were then."""
        try:
            receipt = msgspec.json.decode(self._receipt(job).read_bytes(), type=_Receipt)
        except (OSError, msgspec.DecodeError):
            return None
        digests = receipt.outcome.digests
        holds = (
            receipt.job == _digest(repr(job))
            and digests
            and all(self._digest_of(file) == digest for file, digest in digests.items())
            and digest_of(self._folder / result_name(job)) == receipt.result
        )
        return receipt.outcome if holds else None

    def keep(self, job: Job, outcome: Outcome) -> Outcome:
        """Write the result and the receipt, and return the outcome without its result."""
        path = self._folder / result_name(job)
        if outcome.result:
            _write(path, outcome.result)
        elif path.is_file():
            path.unlink()
        outcome = msgspec.structs.replace(outcome, result=b"")
        receipt = _Receipt(_digest(repr(job)), outcome, digest_of(path))
        _write(self._receipt(job), msgspec.json.encode(receipt))
        return outcome

    def _receipt(self, job: Job) -> Path:
        return self._folder / RESULTS / RECEIPTS / Path(result_name(job)).name


def result_name(job: Job) -> str:
    """Within the output folder. It depends on this case alone, and no other case shares it."""
    path = Path(
        job.case.replace(PREFIX, "example/", 1) if job.case.startswith(PREFIX) else job.case
    )
    words = re.sub(r"[^\w-]+", "_", f"{path.parent.name[-30:]}-{path.stem[:30]}").lstrip("-")
    return f"{RESULTS}/{words}-{_digest(job.case)[:10]}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)
