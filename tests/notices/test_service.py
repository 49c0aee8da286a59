"""One notice at a time, to real servers."""

import logging

import pytest
from click.testing import CliRunner

from testbed.daemon import write_config
from testbed.processes import free_port
from testbed.recipients import SECRET, MailServer, Webhook
from tests.notices.alarms import end
from tests.outputs.samples import LOCATION
from tremord.cli.check import check
from tremord.config.notify import NotifyConfig
from tremord.core.errors import UserError
from tremord.outputs.notices.pacing import Pacer
from tremord.outputs.notices.service import DeliveryError, Service
from tremord.outputs.notices.wording import alarm_notice

MARKUP = "<b>x</b> [a](b) @everyone\r\nBcc: c"


def notice_of(*alarms):
    pacer = Pacer()
    for alarm in alarms:
        pacer.add_end(alarm, 0, is_wanted=True)
    return alarm_notice(pacer.due(0), "http://127.0.0.1:9480/")


def service(url):
    return Service(NotifyConfig(name="duty", url=url))


@pytest.mark.parametrize("recipient", [MailServer, Webhook])
def test_a_notice_says_what_when_how_large_and_where_with_id_link_and_figure(recipient):
    alarm = end(amplitude=2.6e-5, ml=1.23, location=LOCATION.model_copy(update={"outliers": ()}))
    with recipient() as server:
        service(server.url).send(notice_of(alarm), b"\x89PNG")
    (received,) = server.notices
    assert received.title == "utah: earthquake ML 1.2"
    assert received.body.splitlines() == [
        "2019-10-22 06:19:53 UTC, 6.0 s",
        "ML 1.2 ± 0.2, peak 26 µm/s, 6 stations",
        "38.510°N 112.880°W ± 2.4 km, 3.2 km deep",
        "utah-20191022T061953.750Z",
        "http://127.0.0.1:9480/#alarm=utah-20191022T061953.750Z",
    ]
    assert received.figures == (b"\x89PNG",)


def test_a_summary_leads_with_the_count_and_the_largest_and_stays_short():
    notice = notice_of(*(end(10 * number, 5e-6 if number == 77 else 1e-6) for number in range(300)))
    assert notice.title == "utah: 300 alarms; largest: earthquake 5 µm/s"
    assert notice.body.startswith("300 alarms in 50 min from 2019-10-22 06:19:53 UTC.")
    assert f"#alarm={end(770).id}" in notice.body
    assert len(notice.body) < 500


def test_text_from_the_wire_stays_text_in_mail_and_chat():
    notice = notice_of(end(family=MARKUP))
    with MailServer() as mail, Webhook() as chat:
        service(f"{mail.url}&format=html").send(notice)
        service(f"{chat.url}?format=markdown").send(notice)
    assert "&lt;b&gt;x" in mail.notices[0].html
    assert "<b>" not in mail.notices[0].html
    for live in ("<b>", "[a](b)", "@everyone", "\nBcc"):
        assert live not in chat.notices[0].body


@pytest.mark.parametrize(
    ("status", "cause"), [(401, "refused the user name"), (404, "400 to 499"), (503, "500")]
)
def test_a_refusal_names_its_cause_and_not_the_url(status, cause, caplog):
    caplog.set_level(logging.DEBUG)
    with Webhook() as webhook:
        webhook.status = status
        with pytest.raises(DeliveryError, match=cause) as caught:
            service(webhook.url).send(notice_of(end()))
    assert SECRET not in f"{caught.value} {caplog.text}"


@pytest.mark.parametrize("recipient", [MailServer, Webhook])
def test_a_server_that_is_down_is_named_as_the_cause(recipient):
    with pytest.raises(DeliveryError, match="refuses connections"):
        service(recipient().url).send(notice_of(end()))


@pytest.mark.filterwarnings("ignore:Requiring AUTH while not requiring TLS", "ignore:Session.login_data")
def test_mail_goes_with_the_right_password_and_a_failed_login_is_explained():
    def send(server, password):
        service(server.url.replace("://", f"://duty:{password}@")).send(notice_of(end()))

    with MailServer(wants_login=True) as guarded, MailServer() as without_login:
        send(guarded, SECRET)
        with pytest.raises(DeliveryError, match="refused the user name, password"):
            send(guarded, "wrong")
        with pytest.raises(DeliveryError, match="offers no login"):
            send(without_login, SECRET)
    assert len(guarded.notices) == 1


@pytest.mark.parametrize("url", [SECRET, f"nonesuch://127.0.0.1/{SECRET}", ""])
def test_a_url_of_no_use_is_refused_without_being_quoted(url, caplog):
    with pytest.raises(UserError, match="notify duty: Apprise cannot use its URL") as caught:
        service(url)
    assert SECRET not in f"{caught.value} {caplog.text}"


def test_check_tries_each_sink_only_when_asked(tmp_path):
    with MailServer() as mail, Webhook() as webhook:
        urls = {"down": Webhook().url, "mail": mail.url, "hook": webhook.url}
        config = write_config(
            tmp_path / "tremord.toml",
            seedlink=[{"address": f"127.0.0.1:{free_port()}"}],
            detector=[{"name": "utah", "streams": ["UU.*.*.*"]}],
            notify=[{"name": name, "url": url} for name, url in urls.items()],
        )
        CliRunner().invoke(check, [str(config)])
        assert mail.notices == webhook.notices == []
        output = CliRunner().invoke(check, [str(config), "--test-alarm"]).output
    assert [notice.title for notice in mail.notices + webhook.notices] == ["tremord: test"] * 2
    verdicts = [line.split()[0] for line in output.splitlines() if " notify " in line]
    assert verdicts == ["FAILED", "ok", "ok"]
    assert SECRET not in output
