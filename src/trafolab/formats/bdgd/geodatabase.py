"""The layers of a BDGD as Arrow tables, read through pyogrio from start to end."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from trafolab.errors import InputError
from trafolab.formats.bdgd.archive import Archive, ContentsError
from trafolab.formats.bdgd.layers import LAYERS, OLDER_LAYERS
from trafolab.messages import listing

ROWS_AT_ONCE = 100_000
_SIGNATURES = (b"\3\0\0\0", b"\4\0\0\0")
"""The first bytes of a table, by which no driver but OpenFileGDB claims it."""


class Geodatabase:
    """An open BDGD of version V11, which has all the required layers."""

    def __init__(self, archive: Archive, folder: Path) -> None:
        self.archive, self._folder = archive, folder
        self._pyogrio = _import_pyogrio(archive.path)
        with self._unpacked("its list of layers", 1) as file:
            _, numbers, _, (names,) = self._pyogrio.raw.read(
                file, columns=["Name"], return_fids=True
            )
        self._tables: dict[str, list[int]] = {}
        for name, number in sorted(zip(map(str, names), map(int, numbers), strict=True)):
            self._tables.setdefault(name.upper().removesuffix("_TAB"), []).insert(0, number)
        self._check_layers()

    def has(self, layer: str) -> bool:
        return layer in self._tables

    def tables(self, layer: str) -> Iterator[pa.Table]:
        """Yield the rows of a layer in blocks, with the fields of `LAYERS` that it has."""
        for number in self._tables.get(layer, ()):
            count = 0
            with self._unpacked(f"the layer {layer}", number) as file:
                for table in self._blocks(layer, file):
                    count += len(table)
                    yield table
            if count:  # Of UCBT_tab and UCBT, only the first that has rows is read.
                return

    def _blocks(self, layer: str, file: str) -> Iterator[pa.Table]:
        wanted, info = LAYERS[layer], self._pyogrio.read_info(file)
        if not info["features"]:
            return
        spelling = {field.upper(): field for field in info["fields"]}
        optional = wanted.optional.split()
        if missing := [field for field in wanted.fields if field not in (*spelling, *optional)]:
            raise ContentsError(
                f"{self.archive.path}: the layer {layer} lacks the fields {listing(missing, 8)}, "
                "which a BDGD of version V11 has. Other versions are not supported."
            )
        fields = [field for field in wanted.fields if field in spelling]
        has_geometry = wanted.has_geometry and info["geometry_type"] is not None
        texts, count = wanted.texts.split(), 0
        with self._pyogrio.raw.open_arrow(
            file,
            columns=[spelling[field] for field in fields],
            read_geometry=has_geometry,
            batch_size=ROWS_AT_ONCE,
            use_pyarrow=True,
        ) as (meta, batches):
            for batch in batches:
                columns = {
                    field: _tidied(batch[spelling[field]], field in texts) for field in fields
                }
                if has_geometry:
                    shapes = batch[meta["geometry_name"] or "wkb_geometry"]
                    columns["geometry"] = getattr(shapes, "storage", shapes)
                count += len(batch)
                yield pa.table(columns)
        if count != info["features"]:
            raise self._damage(
                f"the layer {layer}", f"{count} of {info['features']} rows were found"
            )

    def _check_layers(self) -> None:
        path = self.archive.path
        if not self.has("UNTRMT") and (older := [name for name in OLDER_LAYERS if self.has(name)]):
            raise InputError(
                f"{path} is a BDGD of a version before V11: it has the layer {older[0]} and no UNTRMT. "
                "Only version V11 is supported; download a later year's base."
            )
        missing = [
            name for name, layer in LAYERS.items() if layer.is_required and not self.has(name)
        ]
        if self.has("UNTRMT") and self.has("UNREMT") and not self.has("EQRE"):
            missing.append("EQRE")
        if missing:
            raise InputError(
                f"{path} is not a whole BDGD of version V11. Missing layers: {', '.join(missing)}."
            )

    @contextmanager
    def _unpacked(self, what: str, number: int) -> Iterator[str]:
        """Give the path of a table, which is alone in the scratch folder until the block ends."""
        # GDAL needs a name of this form, and would look for more tables beside number 1.
        files = [self._folder / f"a00000009.{suffix}" for suffix in ("gdbtable", "gdbtablx")]
        for file in files:
            if (name := f"a{number:08x}{file.suffix}") not in self.archive.sizes:
                raise self._damage(what, f"its file {name} is missing")
            self.archive.put(name, file)
        with self._reading(what):
            with files[0].open("rb") as table:
                if table.read(4) not in _SIGNATURES:
                    raise self._damage(what, "its file is not a table of a geodatabase")
            yield str(files[0])
        for file in files:
            file.unlink()

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # GDAL's own, such as that it drops measures.
                yield
        except (RuntimeError, ValueError, OSError, IndexError, pa.ArrowException) as error:
            cause = str(error).replace(str(self._folder), self.archive.path.name)
            raise self._damage(what, cause.split(";")[0].rstrip(". ")) from None

    def _damage(self, what: str, cause: str) -> InputError:
        return ContentsError(f"{self.archive.path} is damaged: {what} cannot be read ({cause}).")


@contextmanager
def opened(archive: Archive) -> Iterator[Geodatabase]:
    with tempfile.TemporaryDirectory(prefix="trafolab-", ignore_cleanup_errors=True) as folder:
        yield Geodatabase(archive, Path(folder))


def _import_pyogrio(path: Path) -> Any:
    try:
        import pyogrio.raw
    except ImportError:
        raise InputError(
            f"{path}: reading a BDGD needs the extra bdgd. Install it with pip install '.[bdgd]' "
            "in a clone of trafolab, or with pip install pyogrio."
        ) from None
    return pyogrio


def _tidied(column: pa.Array, is_text: bool) -> pa.Array:
    """Return floats, or else text without surrounding spaces, with null for an empty one."""
    is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
    if is_number:
        numbers = column.cast(pa.float64(), safe=False)
        numbers = pc.if_else(pc.is_nan(numbers), None, numbers)
        if not is_text:
            return numbers
        if pa.types.is_floating(column.type):
            whole = pc.all(
                pc.and_(pc.equal(pc.floor(numbers), numbers), pc.less(pc.abs(numbers), 2.0**62))
            )
            column = numbers.cast(pa.int64(), safe=False) if whole.as_py() else numbers
    column = column.cast(pa.string())
    column.validate(full=True)
    texts = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.equal(texts, ""), None, texts)
