"""A base split by feeder, so that it is read only once.

The pieces are compressed Arrow tables in an SQLite database. That of a small base stays in memory,
and that of a large one is a file in the user's cache folder.
"""

import hashlib
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trafolab.errors import InputError
from trafolab.formats.bdgd.archive import Archive, ContentsError
from trafolab.formats.bdgd.geodatabase import Geodatabase, opened
from trafolab.formats.bdgd.layers import LAYERS, SHARED
from trafolab.formats.bdgd.strays import Strays, summary
from trafolab.numerics.user_cache import user_cache

IN_MEMORY_BYTES = 30 * 10**6
"""The size of the tables, unpacked, up to which no file is kept."""
CACHE_BYTES = 5 * 10**9
"""Beyond this size, the bases that were used longest ago leave the cache."""
EVERY_FEEDER = ""
UNPLACED = "unplaced"
"""Stands in for a layer, and counts the rows that belong to no feeder."""

_FORMAT = 2
_LAST_SMALL: dict[str, bytes] = {}
_REFUSALS: dict[tuple[Path, str, int], str] = {}
"""Why large bases were refused, so that a worker does not read one again for each feeder."""

Pieces = dict[str, list[pa.Table]]


def pieces_of(archive: Archive, feeder: str) -> Pieces:
    """Return, for each layer that the base has, the rows of `feeder` and those of every feeder."""
    key = hashlib.sha256(f"{_FORMAT} {archive.identity} {LAYERS}".encode()).hexdigest()[:32]
    if sum(archive.sizes.values()) > IN_MEMORY_BYTES:
        copy = (
            archive.path,
            key,
            archive.path.stat().st_mtime_ns,
        )  # A new download has the same key.
        if copy not in _REFUSALS:
            try:
                return _from_cache(archive, feeder, cache_folder() / f"{key}.sqlite")
            except ContentsError as error:
                _REFUSALS[copy] = str(error)
        raise InputError(_REFUSALS[copy])
    with closing(sqlite3.connect(":memory:")) as store:
        if image := _LAST_SMALL.get(key):
            store.deserialize(image)
        else:
            _split(archive, store)
            _LAST_SMALL.clear()
            _LAST_SMALL[key] = store.serialize()
        return _select(store, feeder)


def cache_folder() -> Path:
    if chosen := os.environ.get("TRAFOLAB_CACHE_DIR"):
        return Path(chosen).absolute() / "bdgd"
    try:
        return user_cache().absolute() / "trafolab" / "bdgd"
    except RuntimeError:
        raise InputError("there is no home folder for the cache; set TRAFOLAB_CACHE_DIR.") from None


def _from_cache(archive: Archive, feeder: str, file: Path) -> Pieces:
    with suppress(OSError, sqlite3.Error, pa.ArrowException):  # It is absent or damaged.
        return _select_in_file(file, feeder)
    try:
        file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with _locked(file.with_name("lock")):
            with suppress(OSError, sqlite3.Error, pa.ArrowException):  # Another process made it.
                return _select_in_file(file, feeder)
            _write(archive, file)
            _evict(file)
            return _select_in_file(file, feeder)
    except (OSError, sqlite3.Error) as error:
        raise InputError(
            f"{archive.path}: cannot keep its feeders in {file.parent} ({error}). "
            "Set TRAFOLAB_CACHE_DIR to a writable folder with enough room."
        ) from None


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    """Let one process in at a time. The system releases the lock of one that is killed."""
    with closing(sqlite3.connect(file, timeout=0, isolation_level=None)) as lock:
        while True:
            try:
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                time.sleep(0.1)
        yield


def _write(archive: Archive, file: Path) -> None:
    for left in file.parent.glob("*.part"):  # Of a process that was killed.
        left.unlink(missing_ok=True)
    part = file.with_suffix(f".{os.getpid()}.part")
    try:
        with closing(sqlite3.connect(part)) as store:
            store.execute("PRAGMA journal_mode = OFF")
            _split(archive, store)
        part.replace(file)
    finally:
        part.unlink(missing_ok=True)


def _evict(newest: Path) -> None:
    size = newest.stat().st_size
    others = [(file.stat(), file) for file in newest.parent.glob("*.sqlite") if file != newest]
    for stat, file in sorted(others, key=lambda other: -other[0].st_mtime):
        size += stat.st_size
        if size > CACHE_BYTES:
            with suppress(OSError):
                file.unlink()


def _select_in_file(file: Path, feeder: str) -> Pieces:
    with closing(sqlite3.connect(f"{file.as_uri()}?mode=ro&immutable=1", uri=True)) as store:
        pieces = _select(store, feeder)
    with suppress(OSError):
        os.utime(file)
    return pieces


def _select(store: sqlite3.Connection, feeder: str) -> Pieces:
    pieces: Pieces = {layer: [] for (layer,) in store.execute("SELECT name FROM layers")}
    query = "SELECT layer, data, digest FROM pieces WHERE feeder IN (?, ?) ORDER BY rowid"
    for layer, data, digest in store.execute(query, (feeder, EVERY_FEEDER)):
        if digest != hashlib.sha256(data).digest():
            raise sqlite3.DatabaseError("a piece has changed")
        pieces.setdefault(layer, []).append(pa.ipc.open_stream(data).read_all())
    return pieces


def _split(archive: Archive, store: sqlite3.Connection) -> None:
    store.execute("CREATE TABLE layers (name TEXT)")
    store.execute("CREATE TABLE pieces (feeder TEXT, layer TEXT, data BLOB, digest BLOB)")
    with opened(archive) as base:
        store.executemany(
            "INSERT INTO layers VALUES (?)", [[name] for name in LAYERS if base.has(name)]
        )
        for feeder, layer, table in _by_feeder(base, _stored(store)):
            sink = pa.BufferOutputStream()
            options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
            with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
                writer.write_table(table)
            data = sink.getvalue().to_pybytes()
            row = (feeder, layer, data, hashlib.sha256(data).digest())
            store.execute("INSERT INTO pieces VALUES (?, ?, ?, ?)", row)
    store.execute("CREATE INDEX by_feeder ON pieces (feeder)")
    store.commit()


def _stored(store: sqlite3.Connection) -> Iterator[tuple[str, pa.Table]]:
    """Yield the pieces that single feeders have when the first is asked for."""
    query = "SELECT feeder, data FROM pieces WHERE feeder != ? ORDER BY rowid"
    for feeder, data in store.execute(query, (EVERY_FEEDER,)):
        yield feeder, pa.ipc.open_stream(data).read_all()


def _by_feeder(
    base: Geodatabase, stored: Iterator[tuple[str, pa.Table]]
) -> Iterator[tuple[str, str, pa.Table]]:
    """Yield the pieces. `stored` gives back those yielded so far, and is read only if needed."""
    owners: dict[str, dict[str, str]] = {
        layer.owner[1]: {} for layer in LAYERS.values() if layer.owner
    }
    known: dict[str, str] = {}
    strays = Strays()
    for name, layer in LAYERS.items():
        for table in base.tables(name):
            if name in ("BASE", *SHARED):
                yield EVERY_FEEDER, name, table
                continue
            if name == "CTMT":
                _note_owners(known, table["COD_ID"], table["COD_ID"])
            stated = owned = pa.nulls(len(table), pa.string())
            if (field := "COD_ID" if name == "CTMT" else "CTMT") in table.column_names:
                stated = _mapped(table[field], known)
                stated = pc.if_else(pc.equal(stated, EVERY_FEEDER), None, stated)
            if name in owners:
                _note_owners(owners[name], table["COD_ID"], stated)
            if layer.owner and layer.owner[0] in table.column_names:
                owned = _mapped(table[layer.owner[0]], owners[layer.owner[1]])
            feeders = pc.coalesce(owned, stated)
            if "CTMT" in table.column_names:
                owned = pc.if_else(pc.equal(owned, EVERY_FEEDER), None, owned)
                feeders = pc.coalesce(owned, stated)
                is_stray = pc.fill_null(pc.not_equal(feeders, pc.coalesce(stated, owned)), True)
                if pc.any(is_stray).as_py():
                    strays.add(name, *(part.filter(is_stray) for part in (table, owned, stated)))
                    feeders = pc.if_else(is_stray, None, feeders)
            for feeder, rows in _groups(table, feeders):
                yield feeder, name, rows
    unplaced: dict[str, list[pa.Table]] = {}
    for name, table, feeders in strays.placed(stored):
        for feeder, rows in _groups(table, feeders):
            yield feeder, name, rows
        if feeders.null_count:
            unplaced.setdefault(name, []).append(table.filter(feeders.is_null()))
    for name, tables in unplaced.items():
        yield EVERY_FEEDER, UNPLACED, summary(name, pa.concat_tables(tables))


def _note_owners(feeder_of: dict[str, str], codes: pa.ChunkedArray, feeders: pa.Array) -> None:
    """Note each owner's feeder. The units of one that has none, or several, go to every feeder."""
    for code, feeder in zip(codes.to_pylist(), feeders.to_pylist(), strict=True):
        for key in (code, f" {code.lower()}") if code else ():  # No code begins with a space.
            if feeder_of.setdefault(key, feeder or EVERY_FEEDER) != feeder:
                feeder_of[key] = EVERY_FEEDER


def _mapped(codes: pa.ChunkedArray, feeder_of: dict[str, str]) -> pa.Array:
    """Return the feeder of each code, in whichever case it is written, or null."""
    encoded = codes.combine_chunks().dictionary_encode()
    found = [
        feeder_of.get(code, feeder_of.get(f" {code.lower()}"))
        for code in encoded.dictionary.to_pylist()
    ]
    return pa.array(found, pa.string()).take(encoded.indices)


def _groups(table: pa.Table, feeders: pa.Array) -> Iterator[tuple[str, pa.Table]]:
    """Yield the rows of each feeder, in their order. Rows of no feeder are skipped."""
    encoded = (
        pa.chunked_array(getattr(feeders, "chunks", [feeders])).combine_chunks().dictionary_encode()
    )
    codes = encoded.indices.fill_null(-1).to_numpy()
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(encoded.dictionary) + 1))
    for feeder, start, end in zip(encoded.dictionary.to_pylist(), starts, starts[1:], strict=False):
        yield feeder, table.take(order[start:end])
