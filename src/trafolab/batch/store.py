"""The output folder of a batch, from which a later run resumes.

A case counts as finished once its receipt is written. That happens after its result, and each file
appears whole or not at all, so a run may be killed at any moment.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import msgspec

from trafolab.batch.inputs import digest_of
from trafolab.batch.job import Job, Outcome
from trafolab.errors import InputError
from trafolab.examples import PREFIX
from trafolab.formats.output import FileInUseError, check_not_input, replacing
from trafolab.formats.registry import split_case
from trafolab.results.tables import plain

RESULTS, RECEIPTS = "results", ".receipts"
TABLES = ("summary", "transformers", "checks")
"""The CSV files in the folder."""


class _Receipt(msgspec.Struct):
    job: str
    """A digest of the job."""
    outcome: Outcome
    """The outcome of the case, without the text of its result."""
    result: str | None
    """The digest of the file of the result."""


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._digest_of = cache(digest_of)
        """Cases often share files."""
        check_not_input(folder / RESULTS)
        try:
            (folder / RESULTS / RECEIPTS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from error

    def finished(self, job: Job) -> Outcome | None:
        """Return the outcome of an earlier run, if the job, its files and its result are unchanged."""
        try:
            receipt = msgspec.convert(json.loads(self._receipt(job).read_bytes()), _Receipt)
        except (OSError, ValueError, msgspec.ValidationError):
            return None
        inputs = receipt.outcome.inputs
        is_current = (
            receipt.job == _digest(repr(job))
            and inputs is not None
            and inputs.first_change(self._digest_of) is None
            and digest_of(self._folder / result_name(job)) == receipt.result
        )
        return msgspec.structs.replace(receipt.outcome, inputs=None) if is_current else None

    def has_result(self, job: Job) -> bool:
        return (self._folder / result_name(job)).is_file()

    def keep(self, job: Job, outcome: Outcome) -> Outcome:
        """Write the result and the receipt, and return what the summary needs of the outcome."""
        path = self._folder / result_name(job)
        try:
            if outcome.result:
                _write(path, outcome.result)
            else:
                with suppress(OSError):  # If it is in use and stays, no row points at it.
                    path.unlink()
            outcome = msgspec.structs.replace(outcome, result=b"")
            receipt = _Receipt(_digest(repr(job)), outcome, digest_of(path))
            # Unlike msgspec, json takes a file name that is not Unicode.
            _write(
                self._receipt(job),
                json.dumps(msgspec.to_builtins(receipt, enc_hook=plain)).encode(),
            )
        except FileInUseError as error:
            return Outcome("failed", f"{error} Close it and run the same command again.")
        return msgspec.structs.replace(outcome, inputs=None)

    def _receipt(self, job: Job) -> Path:
        return self._folder / RESULTS / RECEIPTS / Path(result_name(job)).name


def result_name(job: Job) -> str:
    """Return the name of a case's result in the output folder. It is unique, and depends on no other case."""
    file, part = split_case(job.case)
    path = Path(file.replace(PREFIX, "example/", 1) if file.startswith(PREFIX) else file)
    outer, inner = (path.name.split(".")[0], part) if part else (path.parent.name, path.stem)
    words = re.sub(r"[^\w-]+", "_", f"{outer[-30:]}-{inner[:30]}").lstrip("-")
    return f"{RESULTS}/{words}-{_digest(job.case)[:10]}.json"


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()


def _write(path: Path, content: bytes) -> None:
    with replacing(path, keep=False) as scratch:
        scratch.write_bytes(content)
