"""Each person gets each alert once, whatever becomes of other people and other alerts."""

import asyncio
import json
import sqlite3
import threading

import pytest

from sweepwatch.monitor.cli.demo.files import free_ports
from sweepwatch.monitor.publish import alert_queue
from sweepwatch.monitor.publish.notify import NotifySink
from sweepwatch.monitor.publish.publisher import OutboxPublisher
from sweepwatch.monitor.store import outbox
from sweepwatch.monitor.store.database import Store
from tests.operations.webhook import webhook
from tests.publish.delivery import alert, delivering, left_in, probed, trial_of
from tests.publish.mail_server import MailServer
from tests.publish.relay import relay
from tests.publish.test_outputs import drain
from tests.sites import write_site
from tests.support import until

pytestmark = pytest.mark.usefixtures("hurried")

SINK, KEY = "notify-duty", "alerts.notify.duty"
ANN, BOB, LEFT = (f"{name}@example.org" for name in ("ann", "bob", "left"))
BOTH = ["CRITICAL: leak", "WARNING: disk"]


class Target:
    def __init__(self, folder, monkeypatch):
        self.site = write_site(folder, alerts={"notify": {"duty": {"url": {"env": "URL"}}}})
        self.store, self._monkeypatch = Store(self.site.data_dir, [SINK]), monkeypatch

    def at(self, url):
        self._monkeypatch.setenv("URL", url)
        return self.site

    def queue(self, *messages):
        for message in messages:
            outbox.enqueue(self.store, [SINK], message)

    def delivering(self, url):
        return delivering(self.store, NotifySink(self.at(url), "duty"))

    def left(self):
        return left_in(self.store, SINK)

    def deliver(self, url, left=(0, 0)):
        """As a newly started daemon would. Gives the error that stands at the end."""

        async def scenario():
            outbox.retry_refused(self.store, SINK)  # so that the counts show when it is done
            async with self.delivering(url) as publisher:
                await until(lambda: self.left() == left)
                return publisher.error

        return asyncio.run(scenario())


@pytest.fixture
def target(tmp_path, monkeypatch):
    return Target(tmp_path, monkeypatch)


@pytest.fixture
def mail(monkeypatch):
    monkeypatch.setattr("apprise.plugins.NotifyBase.request_rate_per_sec", 0)
    with MailServer() as server:
        yield server


def titles(received):
    return [each["title"].replace("[Test site] ", "") for each in received]


@pytest.mark.parametrize("recipients", [f"to={LEFT},{ANN}", f"to={ANN}&cc={LEFT}&bcc={ANN}"])
def test_a_dead_address_costs_the_others_nothing_across_restarts(target, mail, recipients):
    mail.answers[LEFT] = "550 5.1.1 no such mailbox"
    target.queue(alert("disk"), alert("leak", "critical"))
    for _ in range(2):
        error = target.deliver(mail.url(recipients), left=(0, 2))
        assert LEFT in error and "550 5.1.1" in error
    assert mail.subjects == {ANN: BOTH}

    assert target.deliver(mail.url(recipients.replace(LEFT, BOB))) is None
    assert mail.subjects == {ANN: BOTH, BOB: BOTH}


def test_alerts_kept_for_an_address_go_when_it_is_taken_off_the_list(target, mail):
    mail.answers[LEFT] = "550 no such mailbox"
    target.queue(alert("disk"))
    target.deliver(mail.url(f"to={ANN},{LEFT}"), left=(0, 1))
    target.deliver(mail.url(f"to={ANN}"))
    assert mail.subjects == {ANN: ["WARNING: disk"]}


@pytest.mark.parametrize(("answer", "left"), [("452 mailbox full", (2, 0)), ("550 no", (0, 2))])
def test_a_mailbox_that_is_mended_catches_up_without_a_restart(target, mail, answer, left):
    mail.answers[BOB] = answer
    target.queue(alert("disk"), alert("leak", "critical"))

    async def scenario():
        async with target.delivering(mail.url(f"to={BOB},{ANN}")) as publisher:
            await until(lambda: mail.subjects[ANN] == BOTH and answer in (publisher.error or ""))
            await until(lambda: target.left() == left)
            await until(lambda: not outbox.waiting(target.store, SINK))  # so heartbeats go on
            mail.answers.clear()
            await until(lambda: target.left() == (0, 0))
            assert (publisher.error, publisher.sent) == (None, 2)

    asyncio.run(scenario())
    assert mail.subjects[ANN] == sorted(mail.subjects[BOB]) == BOTH


def test_a_recipient_who_hangs_holds_up_nobody_and_a_stop_repeats_nothing(target, mail):
    released = threading.Event()
    mail.before_answer = lambda address: address == BOB and released.wait(30)
    url = mail.url(f"to={BOB},{ANN}&cto=60")

    async def scenario():
        async with target.delivering(url):
            target.queue(alert("disk"))
            await until(lambda: mail.subjects[BOB])
            target.queue(alert("leak", "critical"))
            await until(lambda: len(mail.subjects[ANN]) == 2)
            assert mail.subjects[BOB] == ["WARNING: disk"]
            asyncio.get_running_loop().call_later(0.1, released.set)

    asyncio.run(scenario())
    target.deliver(url)
    assert sorted(mail.subjects[ANN]) == sorted(mail.subjects[BOB]) == BOTH


def test_a_mail_refused_for_its_content_is_set_aside(target, mail):
    mail.unwanted = "disk"

    async def scenario():
        async with target.delivering(mail.url(f"to={ANN}")) as publisher:
            target.queue(alert("disk"))
            await until(lambda: "not the message" in (publisher.error or ""))
            target.queue(alert("leak", "critical"), alert("clock"))
            await until(lambda: len(mail.subjects[ANN]) == 2)

    asyncio.run(scenario())
    assert mail.subjects[ANN] == ["CRITICAL: leak", "WARNING: clock"]


def test_a_warning_that_a_webhook_refuses_blocks_no_later_news_and_comes_marked_late(target):
    [port], refusals, mended = free_ports(1), [], threading.Event()

    def refusing(post):
        if refused := "WARNING" in post["title"] and not mended.is_set():
            refusals.append(post)
        return refused

    async def scenario():
        async with target.delivering(f"json://127.0.0.1:{port}") as publisher:
            target.queue(alert("disk"))
            await until(lambda: len(refusals) >= 3)
            assert target.left() == (1, 0)  # so far it looks like an outage
            target.queue(alert("disk", state="resolved"), alert("leak", "critical"))
            await until(lambda: target.left() == (0, 1))
            assert publisher.error

    with webhook(port, refusing=refusing) as received:
        asyncio.run(scenario())
        mended.set()
        target.deliver(f"json://127.0.0.1:{port}")
    assert titles(received) == ["CRITICAL: leak", "RESOLVED: disk", "(late) WARNING: disk"]


def test_one_lost_post_does_not_put_a_places_news_out_of_order(target):
    [port] = free_ports(1)
    target.queue(alert("leak", "critical"), alert("leak", "critical", state="resolved"))
    with webhook(port, failing=[1]) as received:
        target.deliver(f"json://127.0.0.1:{port}")
    assert titles(received) == ["CRITICAL: leak", "RESOLVED: leak"]


def test_several_urls_in_one_target_are_several_recipients(target):
    up, down = free_ports(2)
    url = f"json://127.0.0.1:{down}/secret, json://127.0.0.1:{up}/secret"
    target.queue(alert("disk"))

    async def scenario():
        async with target.delivering(url) as publisher:
            await until(lambda: first and publisher.error)
            assert (
                publisher.error.startswith("recipient 1 of 2") and "secret" not in publisher.error
            )

    with webhook(up) as first:
        asyncio.run(scenario())
        with webhook(down) as second:
            target.deliver(url)
    assert titles(first) == titles(second) == ["WARNING: disk"]


def test_a_chat_service_with_two_topics_is_two_recipients(target):
    [port], away = free_ports(1), {"night"}
    url = f"ntfy://127.0.0.1:{port}/day/night?mode=private"
    target.queue(alert("disk"))

    async def scenario():
        async with target.delivering(url) as publisher:
            await until(lambda: received and publisher.error)

    with webhook(port, refusing=lambda post: post["topic"] in away) as received:
        asyncio.run(scenario())
        away.clear()
        target.deliver(url)
    assert [each["topic"] for each in received] == ["day", "night"]


@pytest.mark.parametrize(
    "both", ["{0}/night/day?mode=private", "{0}/night?mode=private, {0}/day?mode=private"]
)
def test_taking_a_failing_recipient_off_the_list_repeats_nothing_for_the_rest(target, both):
    [port] = free_ports(1)
    host = f"ntfy://127.0.0.1:{port}"
    target.queue(alert("disk"))

    async def scenario():
        async with target.delivering(both.format(host)) as publisher:
            await until(lambda: received and publisher.error)

    with webhook(port, refusing=lambda post: post["topic"] == "night") as received:
        asyncio.run(scenario())
        target.deliver(f"{host}/day?mode=private")
    assert [each["topic"] for each in received] == ["day"]


def test_a_new_alert_goes_before_those_that_have_failed(target, monkeypatch):
    monkeypatch.setattr(alert_queue, "_OUTAGE_PAUSES_S", (600, 600))
    [port], posts = free_ports(1), []

    def refusing(post):
        posts.append(post)
        return "old" in post["title"]

    async def scenario():
        async with target.delivering(f"json://127.0.0.1:{port}") as publisher:
            target.queue(alert("old"))
            await until(lambda: publisher.error)
            target.queue(alert("new"))
            await until(lambda: publisher.sent)

    with webhook(port, refusing=refusing):
        asyncio.run(scenario())
    assert titles(posts)[:2] == ["WARNING: old", "WARNING: new"]


def test_a_stale_heartbeat_is_dropped_and_a_broken_message_blocks_nothing(target):
    [port] = free_ports(1)
    beats = [alert(day, kind="heartbeat", state="heartbeat") for day in ("Monday", "Tuesday")]
    target.queue({"type": "alert", "kind": "broken"}, *beats)
    with webhook(port) as received:

        async def scenario():
            async with target.delivering(f"json://127.0.0.1:{port}"):
                await until(lambda: target.left() == (0, 1))

        asyncio.run(scenario())
    assert titles(received) == ["HEARTBEAT: Tuesday"]


def test_a_row_of_the_first_release_goes_out(target):
    [port] = free_ports(1)
    row = json.dumps(alert("leak", "critical", id=7))
    target.store.execute("INSERT INTO outbox (sink, message) VALUES (?, ?)", SINK, row)
    with webhook(port) as received:
        target.deliver(f"json://127.0.0.1:{port}")
    assert titles(received) == ["CRITICAL: leak"]


def test_a_store_that_cannot_be_written_does_not_repeat_an_alert(target):
    [port] = free_ports(1)
    target.queue(alert("disk"))
    target.store.execute(
        "CREATE TRIGGER full BEFORE DELETE ON outbox BEGIN SELECT RAISE(FAIL, 'disk is full'); END"
    )
    publisher = OutboxPublisher(
        target.store, NotifySink(target.at(f"json://127.0.0.1:{port}"), "duty")
    )

    async def scenario():
        for _ in range(3):  # as the supervisor restarts it
            with pytest.raises(ExceptionGroup) as failure:
                await asyncio.wait_for(publisher.run(), 30)
            assert failure.group_contains(sqlite3.Error)
        target.store.execute("DROP TRIGGER full")
        await drain(publisher, target.store)

    with webhook(port) as received:
        asyncio.run(scenario())
    assert titles(received) == ["WARNING: disk"]


def test_check_and_test_alert_name_the_dead_address(target, mail):
    site = target.at(mail.url(f"to={ANN},{LEFT}", login="site:hunter2@"))
    assert asyncio.run(probed(site, KEY)).startswith("ok: the mail server allows")
    mail.answers[LEFT] = "550 no such mailbox"
    assert asyncio.run(probed(site, KEY)).startswith(f"failed: {LEFT}: the mail server refuses")
    assert not mail.subjects

    outcome = asyncio.run(trial_of(site))
    assert not outcome["delivered"] and LEFT in outcome["error"] and ANN not in outcome["error"]
    assert mail.subjects == {ANN: ["TEST: Test"]}

    mail.password_is_right = False
    assert asyncio.run(probed(site, KEY)) == "failed: the mail server refuses the login (535)"


def test_check_fails_a_target_that_cannot_work_and_says_what_it_did_not_try(target, mail):
    [port] = free_ports(1)

    def check(url):
        return asyncio.run(probed(target.at(url), KEY))

    assert check(f"json://127.0.0.1:{port}").startswith("failed: cannot reach its host")
    assert check(f"mailto://127.0.0.1:{port}?from={ANN}").startswith("failed: cannot reach")
    assert "STARTTLS" in check(mail.url(f"to={ANN}", "mailtos"))
    assert check(mail.url("to=bob")).startswith("failed: 1 of the recipients")
    assert f"allows {ANN};" in check(mail.url(f"to={ANN},bob@"))  # Apprise drops the other unseen
    with webhook(port) as received:
        assert check(f"json://127.0.0.1:{port}").startswith("ok: its host accepts connections")
        assert check(f"jsons://127.0.0.1:{port}").startswith("failed")
        assert check(f"ntfy://127.0.0.1:{port}/day").startswith("warning")
    assert not received


def test_mail_and_webhooks_behind_a_private_ca(target, authority, monkeypatch):
    [port], context = free_ports(1), authority.server_context()
    with MailServer(context) as mail, webhook(port) as received, relay(port, context) as front:
        urls = {
            "SSL_CERT_FILE": mail.url(f"to={ANN}", "mailtos"),
            "REQUESTS_CA_BUNDLE": f"jsons://127.0.0.1:{front}",
        }
        for variable, url in urls.items():
            site = target.at(url)
            assert f"private CA, set {variable}" in asyncio.run(probed(site, KEY))
            monkeypatch.setenv(variable, str(authority.ca))
            assert asyncio.run(probed(site, KEY)).startswith("ok")
            assert asyncio.run(trial_of(site))["delivered"]
    assert titles(received) == mail.subjects[ANN] == ["TEST: Test"]
