"""stop: through the daemon if it answers, and straight to the drives if it does not."""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweepwatch.errors import DeviceError, InputError, SweepwatchError
from sweepwatch.monitor.cli.options import DEFAULT_SITE, Json, SiteFile, SourceName, actor
from sweepwatch.monitor.cli.output import show

if TYPE_CHECKING:
    from sweepwatch.monitor.cli.daemon_link import DaemonLink
    from sweepwatch.monitor.settings.site import Site

Rotors = dict[str, dict[str, Any]]  # by source: "rotor" and "speed_hz"

_DAEMON_PATIENCE_S = 0.5  # before the drives are told directly
_REPLY_S = 3.0  # before the daemon is given up on
_VERDICT_S = 12.0
_POLL_S = 0.1


def stop(
    site_file: SiteFile = DEFAULT_SITE,
    source: SourceName = None,
    reason: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Lock it out for this work, until you run unlock."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Whose lock-out it is. Default: your account."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Stop at once, until someone runs clear. With --reason, lock out for maintenance."""
    from sweepwatch.monitor.cli.daemon_link import DaemonLink, warn
    from sweepwatch.monitor.control import NoReplyError

    link = DaemonLink(site_file)
    action, lock, refused = "stop", {}, None
    if reason is not None or name is not None:
        from sweepwatch.monitor.acquisition.orders import Order

        try:
            wanted = {"name": name or actor(), "reason": reason}
            action, lock = Order("lock-out", actor(), source, **wanted).action, wanted
        except InputError as error:  # the motor is stopped all the same
            refused = error
    rotors, failure = _stop(link, action, source, lock)
    daemon = "no answer" if isinstance(failure, NoReplyError) else link.daemon
    head = {"action": action, "accepted": failure is None, "daemon": daemon}
    show(({"source": each, **head, **rotor} for each, rotor in rotors.items()), as_json)
    if link.problem:
        warn(link.problem)
    troubles = {"not_slowing": "is NOT slowing", "unknown": "does not answer"}
    wrong = [f"{n} {troubles[r['rotor']]}" for n, r in rotors.items() if r["rotor"] in troubles]
    if wrong or (failure and not rotors):
        causes = "; ".join([*wrong, *([str(failure)] if failure else ())])
        raise DeviceError(f"the stop was not confirmed: use the emergency stop. {causes}")
    if failure:
        raise SweepwatchError(f"the drives took the stop, but it may not be latched: {failure}")
    if refused:
        raise InputError(f"it is stopped, but NOT locked out: {refused}")


def _stop(
    link: "DaemonLink", action: str, source: str | None, lock: dict[str, str | None]
) -> tuple[Rotors, BaseException | None]:
    """A daemon that hangs, or a store that will not open, must not keep a stop from the drives."""
    from sweepwatch.monitor.cli.operate import give_order

    with ThreadPoolExecutor(1) as thread:
        order = thread.submit(give_order, link, action, source, _REPLY_S, **lock)
        prompt = wait([order], _DAEMON_PATIENCE_S).done and not order.exception()
        # A claim is a name that any local user could take, so it is not trusted with a stop.
        if prompt and link.reached and not (link.redirected and link.site):
            with suppress(SweepwatchError):
                return link.ask("rotors", timeout_s=_VERDICT_S, source=source), None
        rotors = _stop_drives(link.site, source) if link.site else {}
    if failure := order.exception():
        if isinstance(failure, InputError) and not rotors and link.site:
            raise failure  # there is no such source
        return rotors, failure
    # The daemon may know of more sources, or hold the last connection that a drive would take.
    seen = {name for name, each in rotors.items() if each["rotor"] != "unknown"}
    if link.reached and order.result().keys() - seen:
        rotors = link.ask("rotors", timeout_s=_VERDICT_S, source=source)
    return rotors, None


def _stop_drives(site: "Site", source: str | None) -> Rotors:
    import asyncio

    from sweepwatch.monitor.acquisition.drive_watch import connect
    from sweepwatch.monitor.acquisition.interlocks import STANDSTILL_HZ
    from sweepwatch.monitor.acquisition.stop_check import RotorState, StopCheck

    async def stop_one(name: str) -> tuple[str, dict[str, Any]]:
        drive = connect(site.sources[name].drive)
        check, speed_hz, rotor = (
            StopCheck(site.sources[name].stop_s),
            None,
            RotorState.STOPPING,
        )
        while rotor == RotorState.STOPPING:
            try:
                await drive.stop()
                speed_hz = (await drive.feedback()).speed_hz
            except DeviceError:
                check.miss()
                speed_hz = None
            else:
                if abs(speed_hz) < STANDSTILL_HZ:  # nothing here can tell a coast from rest
                    rotor = RotorState.COASTING
                    break
                check.observe(speed_hz)
            await asyncio.sleep(_POLL_S)
            rotor = check.verdict
        drive.close()
        return name, {"rotor": rotor.value, "speed_hz": speed_hz}

    async def stop_all() -> Rotors:
        names = [name for name in site.sources if source in (None, name)]
        return dict(await asyncio.gather(*map(stop_one, names)))

    return asyncio.run(stop_all())
