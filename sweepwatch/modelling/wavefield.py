"""Runs the equations with Devito. One operator serves every grid, since it is slow to build."""

import shutil
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from sweepwatch.errors import SweepwatchError
from sweepwatch.modelling.equations import Equations, stepped_fields
from sweepwatch.modelling.grid import VECTOR

_operators: dict[bool, Any] = {}


class SolverMissingError(SweepwatchError):
    """Devito or its C compiler cannot be used here."""


def require_devito() -> Any:
    try:
        import devito
    except ImportError as error:
        raise SolverMissingError(
            f"modelling needs Devito ({error}): pip install 'sweepwatch[model]'"
        ) from error
    if not shutil.which(compiler := devito.configuration["compiler"].cc):
        raise SolverMissingError(
            f"modelling needs a C compiler, and {compiler} is not on the PATH: install gcc"
        )
    devito.configuration["log-level"] = "ERROR"
    return devito


class Wavefield:
    """A simulation's arrays, at rest to begin with.

    `arrays` are grouped by their indices: `x z`, `x`, `z`, `time`, or a list's own name.
    """

    def __init__(self, acoustic: bool, arrays: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        devito = require_devito()
        self._acoustic = acoustic
        x, z = devito.SpaceDimension("x"), devito.SpaceDimension("z")
        grid = devito.Grid(arrays["x z"]["c33"].shape, dimensions=(x, z))
        self._symbols: dict[str, Any] = {}
        known = {"x": x, "z": z, "time": grid.time_dim}
        # The many profiles in depth go as one array, since each argument slows every call.
        self._profiles = list(arrays["z"])
        packed = {"profiles": np.array(list(arrays["z"].values()))}
        for indices, group in {**arrays, "z": {}, "profile z": packed}.items():
            axes = tuple(known.get(each) or devito.Dimension(each) for each in indices.split())
            for name, values in group.items():
                kind = np.int32 if values.dtype.kind == "i" else np.float32
                self._symbols[name] = devito.Function(
                    name=name, dimensions=axes, shape=values.shape, dtype=kind, space_order=0
                )
                self._symbols[name].data[:] = values
        # In place, and with a rim wide enough to keep the columns aligned.
        for name in stepped_fields(acoustic):
            self._symbols[name] = devito.TimeFunction(
                name=name, grid=grid, space_order=VECTOR, save=devito.Buffer(1)
            )

    def __getitem__(self, name: str) -> np.ndarray:
        """A copy of the record, or of a field."""
        values = np.array(self._symbols[name].data)
        return values if name == "record" else values[0]

    def advance(self, first: int, last: int, **scalars: float) -> None:
        """Take these steps, the last included."""
        # Devito's code leaves its thread flushing tiny numbers to zero, so it gets its own.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(self._advance, first, last, scalars).result()

    def _advance(self, first: int, last: int, scalars: Mapping[str, float]) -> None:
        import devito
        from codepy import CompileError

        if self._acoustic not in _operators:
            equations = list(Equations(devito, self._acoustic, self._symbols, self._profiles))
            operator = devito.Operator(equations, name="waves", opt=("simd", "denormals"))
            try:
                operator.cfunction  # noqa: B018
            except (CompileError, OSError) as error:
                raise SolverMissingError(
                    f"the C compiler could not build the solver: {error}"
                ) from error
            _operators[self._acoustic] = operator
        operator = _operators[self._acoustic]
        given = self._symbols | dict(scalars)
        used = {each.name: given[each.name] for each in operator.parameters if each.name in given}
        operator.apply(time_m=first, time_M=last, **used)
