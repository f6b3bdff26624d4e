"""The files and figures that model writes."""

from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate, pairwise, product
from pathlib import Path

import numpy as np

from sweepwatch import __version__
from sweepwatch.arrays import Floats
from sweepwatch.drivers.formats.writing import MOST_SEGY_SAMPLES, Outgoing, write_segy
from sweepwatch.errors import InputError
from sweepwatch.modelling.experiment import Experiment, Responses
from sweepwatch.monitor.cli.model.layout import ModelSpread
from sweepwatch.monitor.cli.output import Row
from sweepwatch.timebase import parse_time

# Shots are dated an hour apart, since readers put them in order of time.
_FIRST_NS, _APART_NS = parse_time("2000-01-01T00:00:00Z"), 3600 * 10**9
_LEVEL_CHANNELS = 64  # that set the noise's level


class ModelFiles:
    """DIR/SPREAD/EARTH-NNNN.sgy. What could not be written is refused before any modelling."""

    def __init__(
        self,
        experiment: Experiment,
        spreads: list[ModelSpread],
        out: Path,
        shots: int,
        sweep_s: float | None,
        noise: float,
        seed: int,
    ) -> None:
        self._experiment, self._out = experiment, out
        self._sweep_s, self._noise, self._seed = sweep_s, noise, seed
        self._shots = list(product(experiment.earths, range(1, shots + 1)))
        ends = pairwise(accumulate((len(each.receivers) for each in spreads), initial=0))
        self._spreads = [(each, range(*span)) for each, span in zip(spreads, ends, strict=True)]
        if not 2 <= (samples := experiment.samples(sweep_s)) <= MOST_SEGY_SAMPLES:
            raise InputError(
                f"SEG-Y holds 2 to {MOST_SEGY_SAMPLES:,} samples a trace, and not {samples:,}: "
                "change --rate, --sweep or --length"
            )
        for spread in spreads:
            planned = {self._path(spread, *shot) for shot in self._shots}
            if others := sorted(set((out / spread.name).glob("*.sgy")) - planned):
                raise InputError(
                    f"{others[0]} is from another run, and would be taken for one of these shots: "
                    "remove it, or choose another --out"
                )

    def _path(self, spread: ModelSpread, earth: str, number: int) -> Path:
        return self._out / spread.name / f"{earth}-{number:04d}.sgy"

    def write(self, responses: Mapping[str, Responses]) -> list[Row]:
        return [row for spread in self._spreads for row in self._write(responses, *spread)]

    def _write(
        self, responses: Mapping[str, Responses], spread: ModelSpread, channels: range
    ) -> Iterator[Row]:
        experiment, pilots = self._experiment, int(bool(self._sweep_s))
        source, orbital = experiment.sources[0], len(experiment.sources) > 1
        source_m = source.x_m, 0.0, source.z_m
        places_m = np.array([source_m] * pilots + [(r.x_m, 0, r.z_m) for r in spread.receivers])
        some = slice(channels.start, channels.stop, -(-len(channels) // _LEVEL_CHANNELS))
        heard = experiment.record(responses["baseline"], some, 1, self._sweep_s)[1]
        noise = self._noise * float(np.median(heard.std(axis=1)))
        for order, (earth, number) in enumerate(self._shots):
            sense = (-1) ** order if orbital else 1
            read = self._reader(responses[earth], channels, order, sense, noise)
            gather = Outgoing(
                _FIRST_NS + order * _APART_NS,
                experiment.rate_hz,
                experiment.samples(self._sweep_s),
                read,
                [True] * len(places_m),
                source_m,
                places_m,
                self._remarks(spread, earth),
            )
            path = self._path(spread, earth, number)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_segy(partial := path.with_suffix(".partial"), gather)
            partial.replace(path)
            yield {
                "kind": "shot",
                "file": str(path),
                "earth": earth,
                "sense": sense if orbital else None,
                "pilot": 0 if pilots else None,
                "channels": len(places_m),
                "first_m": spread.along_m[0],
                "last_m": spread.along_m[-1],
            }

    def _reader(
        self, responses: Responses, channels: range, order: int, sense: int, noise: float
    ) -> Callable[[slice], Floats]:
        """Of a file's traces, a block at a time, since whole swept records can be large."""
        pilots = int(bool(self._sweep_s))
        start_rad = np.random.default_rng((self._seed, order)).uniform(0, 2 * np.pi)

        def read(block: slice) -> Floats:
            rows = channels[max(block.start - pilots, 0) : block.stop - pilots]
            force, traces = self._experiment.record(
                responses, slice(rows.start, rows.stop), sense, self._sweep_s, start_rad
            )
            random = np.random.default_rng((self._seed, order, 1 + rows.start))
            traces = traces + noise * random.standard_normal(traces.shape)
            return np.vstack([force, traces]) if block.start < pilots else traces

        return read

    def _remarks(self, spread: ModelSpread, earth: str) -> list[str]:
        experiment, gauge_m = self._experiment, spread.receivers[0].gauge_m
        physics = "ACOUSTIC" if experiment.earths[earth].acoustic else "VISCOELASTIC"
        return [
            f"MODELLED BY SWEEPWATCH {__version__}, NOT RECORDED. THE DATE IS ARBITRARY",
            f"{earth.upper()}, {physics}, TO {experiment.top_hz:g} HZ, "
            f"{'POINT' if experiment.point else 'LINE'} SOURCE",
            f"STRAIN RATE IN 1/S, POSITIVE IN EXTENSION, GAUGE {gauge_m:g} M"
            if gauge_m
            else "VELOCITY IN M/S, POSITIVE DOWN OR EAST",
            "TRACE 1 IS THE PILOT: THE DOWNWARD FORCE IN N"
            if self._sweep_s
            else "ZERO-PHASE RICKER WAVELET AT TIME ZERO",
        ]

    def draw(self, responses: Mapping[str, Responses]) -> None:
        from sweepwatch.monitor.figures import modelling

        experiment = self._experiment
        modelling.draw_model(experiment, self._out / "model.png")
        snapshots = {earth: each.snapshot for earth, each in responses.items()}
        modelling.draw_snapshots(experiment, snapshots, self._out / "snapshot.png")
        for spread, channels in self._spreads:
            rows = slice(channels.start, channels.stop)
            gathers = {earth: experiment.record(each, rows)[1] for earth, each in responses.items()}
            target = self._out / spread.name / "gather.png"
            modelling.draw_gathers(
                gathers, experiment.rate_hz, spread.along_m, spread.in_well, target
            )


def percent_counter(runs: int, advance: Callable[[], None]) -> Callable[[float], None]:
    """Takes shares of a run, and advances once for each hundredth of all the runs."""
    owed = 0.0

    def count(share: float) -> None:
        nonlocal owed
        whole, owed = divmod(owed + 100 * share / runs, 1)
        for _ in range(int(whole)):
            advance()

    return count
