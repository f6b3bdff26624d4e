"""Putting a proposed sweep in force. Only a person does this, and the audit log says who."""

from sweepwatch.errors import InputError, InterlockError
from sweepwatch.monitor.acquisition.interlocks import check_plan
from sweepwatch.monitor.settings.site import Site
from sweepwatch.monitor.settings.sources import Sweep
from sweepwatch.monitor.store import products, sweeps
from sweepwatch.monitor.store.database import Store
from sweepwatch.monitor.store.sources import audit

PROPOSAL = "sweep_proposal"


def in_force(site: Site, store: Store, name: str) -> Sweep:
    """An accepted sweep lapses when the site file's sweep is edited, or the limits forbid it."""
    source, saved = site.sources[name], sweeps.accepted(store, name)
    if saved is None or saved[1] != source.sweep:
        return source.sweep
    try:
        check_plan(source, saved[0])
    except InterlockError:
        return source.sweep
    return saved[0]


def restore(site: Site, store: Store, name: str) -> Sweep:
    """At start. One that has lapsed is dropped, so that no later edit brings it back unasked."""
    sweep, saved = in_force(site, store, name), sweeps.accepted(store, name)
    if saved and saved[0] != sweep:
        with store.transaction():
            sweeps.forget(store, name)
            audit(store, "site file", "accepted sweep lapsed", name)
    return sweep


def accept(
    site: Site, store: Store, name: str | None, actor: str, revert: bool
) -> tuple[str, Sweep]:
    """The newest proposal or, with `revert`, the site file's sweep again."""
    name = source_named(site, name)
    source, action = site.sources[name], "revert sweep" if revert else "accept sweep"
    try:
        sweep = source.sweep if revert else _proposed(site, store, name)
        check_plan(source, sweep)
    except (InputError, InterlockError):
        audit(store, actor, f"{action} (failed)", name)
        raise
    with store.transaction():
        if revert:
            sweeps.forget(store, name)
        else:
            sweeps.save(store, name, sweep, source.sweep)
        audit(store, actor, action, f"{name}: {[list(point) for point in sweep.points]}")
    return name, sweep


def source_named(site: Site, name: str | None) -> str:
    if name is None and len(site.sources) == 1:
        return next(iter(site.sources))
    if name is None or name not in site.sources:
        raise InputError(
            f"name one of the site's sources: {', '.join(site.sources) or 'it has none'}"
        )
    return name


def _proposed(site: Site, store: Store, name: str) -> Sweep:
    newest = products.find(store, PROPOSAL, {"source": name}, most=1)
    if not newest or "sweep" not in newest[0].facts:
        problem = f": {newest[0].facts['problem']}" if newest else " yet"
        raise InputError(f"no sweep is proposed for {name}{problem}")
    sweep, replaces = (Sweep.model_validate(newest[0].facts[key]) for key in ("sweep", "replaces"))
    if in_force(site, store, name) not in (sweep, replaces):
        raise InputError(f"the sweep of {name} has changed since this proposal; wait for the next")
    return sweep
