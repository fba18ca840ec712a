"""Coverage-guided fuzzing of one parser. It needs `pip install atheris`.

    python -m tests.formats.fuzz dss -max_total_time=300

The parsers are those of samples.py, and further arguments go to libFuzzer. It stops at the first
input that gives neither a result nor an `InputError`, or that takes ten seconds, and saves it in
the working folder. Shorten such a find and add it to `FINDS` in test_damaged_files.py.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["trafolab"]):
    import trafolab.cases
    import trafolab.formats.atp.read.reader
    import trafolab.formats.bdgd.reader
    import trafolab.formats.dss.read.reader
    import trafolab.formats.pandapower.reader  # noqa: F401
    from tests.formats.samples import PARSERS


def main(name: str, *options: str) -> None:
    parser = PARSERS[name]
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder, corpus = Path(scratch), Path(scratch, "corpus")
        corpus.mkdir()
        seeds = parser.seeds(folder)
        for number, seed in enumerate(seeds):
            (corpus / str(number)).write_bytes(seed)
        longest = max(4000, 2 * min(map(len, seeds)))
        arguments = [sys.argv[0], "-timeout=10", f"-max_len={longest}", *options, str(corpus)]
        atheris.Setup(arguments, lambda data: parser.accepts(data, folder))
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
