"""AutoTrans, which is a Transformer whose first two windings are in series."""

from collections.abc import Iterable

from trafolab.equipment.parts import Element
from trafolab.equipment.transformers.transformer import Transformer, Winding
from trafolab.errors import InputError
from trafolab.formats.dss.read.assembly import Assembly
from trafolab.formats.dss.read.elements.transformers import SMALLEST_TAP, THERMAL, DssTransformer
from trafolab.formats.dss.read.objects import LAST, RELIABILITY, packed
from trafolab.formats.dss.read.state import ScriptState


class DssAutoTransformer(DssTransformer):
    """A series winding from the first bus to the second, a common winding there, and any others."""

    KIND = "AutoTrans"
    PROPERTIES = f"""phases windings wdg bus conn kv kva tap %r -rdcohms -core buses conns kvs kvas
        taps xhx xht xxt xscarray {THERMAL} -sub maxtap mintap numtaps -subname %imag ppm_antifloat
        %rs -bank xrconst -leadlag -wdgcurrents -normamps {RELIABILITY} {LAST}"""
    STAGE = 1
    PER_ELEMENT = ()

    def __init__(self, name: str, circuit: ScriptState) -> None:
        super().__init__(name, circuit)
        self.named_x, self.pair_x, self.sides[0].kv = [10.0, 35.0, 30.0], [10.0], 115.0

    def on_windings(self, text: str) -> None:
        super().on_windings(text)
        self.sides[0].kv = 115.0

    def finish(self) -> None:
        super().finish()
        self.sides[0].conn, self.sides[1].conn = "s", "y"

    def wiring(self) -> None:
        return None

    def _pairs(self) -> tuple[list[float], list[float]]:
        """Return the impedances between coils from those between terminals: Dommel, EMTP Theory
        Book, 6.45 and 6.50."""
        high, low = self.sides[0].kv, self.sides[1].kv
        series, x, r = high - low, self.pair_x[:], self._pair_r()
        if len(self.sides) > 2:
            x[1] = (x[0] * high * low / series + x[1] * high - x[2] * low) / series
        x[0], r[0] = (value * (high / series) ** 2 for value in (x[0], r[0]))
        return x, r

    def build(self, assembly: Assembly) -> Iterable[Element]:
        phases, terminals, (series, common) = self.phases, self.terminals(), self.sides[:2]
        nodes = [terminal.conductors(phases, 2 * phases) for terminal in terminals]
        if phases not in (1, 3) or self.opened or any(s.conn == "s" for s in self.sides[2:]):
            raise InputError(
                "only a closed unit of 1 or 3 phases with one series winding is supported."
            )
        if series.kv <= common.kv:
            raise InputError("the kv of its first winding must lie above that of its second.")
        differ = nodes[0][:3] != nodes[1][:3]
        if phases == 3 and (differ or any(len(set(lines[3:])) > 1 for lines in nodes[1:])):
            raise InputError(
                "its two buses must name the same phase nodes, and a wye must end on one node; "
                "write it as three single-phase units."
            )
        windings = [
            Winding(
                bus=terminals[0].bus,
                end_bus=terminals[1].bus,
                kv=series.kv - common.kv,
                conductors=packed(nodes[0][:3] if phases == 3 else (nodes[0][0], nodes[1][0])),
                tap=series.tap or SMALLEST_TAP,
                kva=series.kva * (1 - common.kv / series.kv),
            )
        ]
        for side, terminal, lines in zip(self.sides[1:], terminals[1:], nodes[1:], strict=True):
            if phases == 3:
                windings.append(self._winding(side, terminal.bus, lines[:3], lines[3]))
            else:
                ends = (lines[0], lines[1])
                windings.append(self._coil(side, terminal.bus, ends, is_first=True))
        group = self._group([winding.kv for winding in windings]) if phases == 3 else None
        yield self._record(assembly.name(Transformer, self), windings, group, 1.0)
