"""`knm notify`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from knm.errors import SettingsError
from knm.text import printable
from knm_cli.flags import BrokerFlag, ConfigFlag, LogJsonFlag, http_flag, kafka_settings

if TYPE_CHECKING:
    from knm_agents.notify.settings import NotifySettings
    from knm_agents.notify.store import Store

_HTTP = "Where to serve health and metrics, or off. By default 127.0.0.1:9465."


def _action(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Do one thing, and exit")


def notify(
    config: ConfigFlag = None,
    broker: BrokerFlag = None,
    state: Annotated[
        Path | None,
        typer.Option("--state", metavar="FILE", help="Where incidents and notices are kept."),
    ] = None,
    http: Annotated[str | None, http_flag(_HTTP)] = None,
    log_json: LogJsonFlag = False,
    test: Annotated[bool, _action("--test", "Send a sample incident to each destination.")] = False,
    undelivered: Annotated[
        bool, _action("--undelivered", "List the waiting and the failed notices, with reasons.")
    ] = False,
    resend: Annotated[bool, _action("--resend", "Queue the failed notices again.")] = False,
    discard: Annotated[bool, _action("--discard", "Drop the failed notices.")] = False,
    to: Annotated[
        str | None, _action("--to", "Limits those four to one destination.", "NAME")
    ] = None,
    resolve: Annotated[
        str | None, _action("--resolve", "Close an incident whose alarm will never clear.", "ID")
    ] = None,
    moved: Annotated[
        bool, _action("--moved", "Keep the incidents, for a fleet restored into other topics.")
    ] = False,
) -> None:
    """Deliver alarms to Alertmanager, PagerDuty, Slack, webhooks, e-mail and more."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until it has something to finish

    from knm_agents.notify.settings import NotifySettings
    from knm_agents.notify.store import open_store
    from knm_cli.config import Config

    actions = test + undelivered + resend + discard
    if actions + moved + (resolve is not None) > 1:
        raise SettingsError(
            "give one of --test, --undelivered, --resend, --discard, --resolve and --moved"
        )
    if to is not None and not actions:
        raise SettingsError("--to goes with --test, --undelivered, --resend or --discard")
    kafka = kafka_settings(config, broker)
    settings = Config.load(config).section("notify", NotifySettings, state=state, http=http)

    if moved:
        _forget_source(settings.state_path(kafka.prefix))
    elif undelivered or resend or discard or resolve is not None:
        with open_store(settings.state_path(kafka.prefix)) as store:
            if resolve is not None:
                _resolve(store, settings, resolve)
            elif undelivered:
                _list(store, settings, to)
            else:
                _settle_failed(store, settings, to, resend=resend)
    elif not settings.destination:
        raise SettingsError(
            "there is nowhere to send alarms: give --config a file with a [[notify.destination]], "
            'such as type = "alertmanager" and url = "http://localhost:9093"'
        )
    elif test:
        _test(settings, to)
    else:
        from knm_agents.logs import configure_logging
        from knm_agents.notify.process import run_notifier
        from knm_cli.exit import abrupt_exit

        configure_logging(as_json=log_json)
        with abrupt_exit(logged=log_json):
            run_notifier(kafka, settings)


def _forget_source(path: Path) -> None:
    from knm_agents.notify.store import open_store

    # The first refuses a missing file, and the second one that a notifier is using.
    with open_store(path), open_store(path, owner=True) as store, store.transaction():
        for fact in ("source", "positions", "topic ids"):
            store.set_fact(fact, None)
    print(f"{path} keeps its incidents, and will follow the topics of its next start.")


def _chosen(settings: "NotifySettings", to: str | None, store: "Store | None" = None) -> list[str]:
    """With a `store`, also the destinations that only it still knows."""
    names = {each.name for each in settings.destination} | (
        store.destinations() if store else set()
    )
    if to is not None and to not in names:
        known = ", ".join(sorted(names)) or "none"
        raise SettingsError(f"no destination is named {to!r}; the destinations are: {known}")
    return sorted(names) if to is None else [to]


def _test(settings: "NotifySettings", to: str | None) -> None:
    import asyncio

    from knm_agents.notify.sample import send_samples

    reasons = asyncio.run(send_samples(settings, _chosen(settings, to)))
    for name, reason in reasons.items():
        print(f"{name}: {f'FAILED: {reason}' if reason else 'took the sample'}")
    if any(reasons.values()):
        raise typer.Exit(1)


def _list(store: "Store", settings: "NotifySettings", to: str | None) -> None:
    from knm_agents.notify.outbox import Outbox
    from knm_agents.notify.wording import plain_time, title

    names, count = _chosen(settings, to, store), 0
    for state in ("failed", "waiting"):
        for entry in Outbox(store).in_state(state):
            if entry.destination in names:
                count, notice = count + 1, entry.notice
                head = f"{plain_time(notice.at)}  {entry.destination}  {state}"
                print(printable(f"{head}  {title(notice)} [{notice.incident}]"))
                if entry.reason:
                    print(printable(f"    {entry.reason}"))
    if not count:
        print("No notice is waiting, and none has failed.")


def _settle_failed(
    store: "Store", settings: "NotifySettings", to: str | None, *, resend: bool
) -> None:
    from knm_agents.notify.incidents import Incidents
    from knm_agents.notify.outbox import Outbox

    outbox, count = Outbox(store), 0
    with store.transaction():
        for name in _chosen(settings, to, store):
            # With no settings at hand, every destination would seem to have been removed.
            names = [each.name for each in settings.destination]
            removed = bool(names) and to is not None and name not in names
            count += outbox.resend(name) if resend else outbox.discard(name, waiting_too=removed)
            if removed and not resend:
                Incidents(store, settings).abandon(name)
    print(f"Notices {'queued again for the notifier' if resend else 'dropped'}: {count:,}.")


def _resolve(store: "Store", settings: "NotifySettings", name: str) -> None:
    import time

    from knm_agents.notify.incidents import Incidents
    from knm_schemas.kafka.control import local_user

    with store.transaction():
        count = Incidents(store, settings).resolve(
            name.removeprefix("knm-"), f"Resolved by {local_user()}.", time.time()
        )
    if not count:
        raise SettingsError(f"no open incident or standing alarm has the id {name!r}")
    print(f"Alarms closed: {count:,}. The notifier tells their destinations.")
