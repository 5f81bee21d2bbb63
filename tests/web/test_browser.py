"""The real server on loopback, driven as an analyst would. The expected texts are those typed, or in small.toml."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import policyopt
from policyopt import ProblemError
from policyopt.web.__main__ import settings

SMALL = Path(__file__).with_name("small.toml")
PATIENCE = 60_000
MARKUP = "$5 *or* $6 :smile: :red[a] <b>b</b> -> :material/home: www.localhost a@b.test ![c](/c.png)"


@pytest.fixture(scope="module")
def address(browser):
    command = [sys.executable, "-m", "policyopt", "serve", str(SMALL), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield re.fullmatch(r"The page is at (http://127\.0\.0\.1:\d+) .*\n", server.stderr.readline())[1]
        finally:
            server.terminate()
            # This returns only once the page's own process, which shares the pipe, has ended too.
            assert "Traceback" not in server.communicate(timeout=60)[1]


@pytest.fixture
def page(browser, address):
    page, elsewhere = browser.new_page(), []
    page.set_default_timeout(PATIENCE)
    page.route(lambda url: not url.startswith(address), lambda route: (elsewhere.append(route.request), route.abort()))
    page.goto(address)
    page.get_by_role("heading", name="A small outbreak").wait_for()
    yield page
    page.close()
    assert elsewhere == []


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    return started.value.path().read_bytes()


def test_change_the_cap_solve_see_the_new_figure_and_download(page):
    solve, figure = page.get_by_role("button", name="Solve"), page.locator("[data-testid=stImage] img")
    solve.click()
    page.get_by_role("cell", name=" met").wait_for()
    before = figure.get_attribute("src")
    # No Enter: the edit reaches the server together with the click.
    page.get_by_role("textbox", name="Beds").fill("0.08")
    solve.click()
    # The cap binds, so the peak is the value typed.
    page.get_by_role("cell", name="0.08 met").wait_for()
    assert figure.get_attribute("src") != before
    assert figure.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500

    assert policyopt.load(download(page, "Problem file")).constraints == {"beds": "peak(I) <= 0.08"}
    assert download(page, "Schedule (CSV)").decode("utf-8-sig").startswith("kind,name,start,end")
    assert b"A small outbreak" in download(page, "Report")

    page.get_by_role("textbox", name="Beds").fill("0.1")
    page.keyboard.press("Enter")
    figure.wait_for(state="detached")


def test_an_upload_keeps_its_text_as_text_and_reads_no_file(page, tmp_path):
    def upload(name, text):
        (tmp_path / name).write_text(text)
        page.locator("input[type=file]").set_input_files(tmp_path / name)

    page.get_by_role("combobox", name="Problem").click()
    page.get_by_role("option", name="Upload a problem file").click()
    upload("text.toml", SMALL.read_text().replace("A small outbreak", MARKUP).replace("beds", f'"{MARKUP}"'))
    for element in (page.get_by_role("heading", name="$5"), page.locator("label", has_text="at most").first):
        assert element.inner_text().replace("\u2060", "").startswith(MARKUP)
        assert element.locator("a, b, em, img, .katex").count() == 0

    upload("reads.toml", f'horizon = 9\nmodel.use = "{(tmp_path / "text.toml").as_posix()}"')
    page.get_by_text("reads.toml: model.use: an uploaded problem cannot name another file").wait_for()


def test_the_server_keeps_to_itself():
    options = settings("127.0.0.1", 8501)
    assert (options["browser.gatherUsageStats"], options["server.showEmailPrompt"]) == (False, False)
    assert (options["server.address"], options["server.allowedHosts"]) == ("127.0.0.1", ["localhost", "127.0.0.1"])


def test_another_host_gets_a_warning(monkeypatch, capsys):
    monkeypatch.setattr("policyopt.api.serve._free_address", lambda host, port: (host, port))
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: sys.exit())
    for host, warned in (("127.0.0.1", False), ("0.0.0.0", True)):
        with pytest.raises(SystemExit):
            policyopt.serve(host=host)
        assert ("no password" in capsys.readouterr().err) == warned


def test_a_port_in_use_and_a_missing_file_are_refused_before_it_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ProblemError, match="choose another port"):
        policyopt.serve(port=taken.getsockname()[1])
    with pytest.raises(ProblemError, match="no such file"):
        policyopt.serve(tmp_path / "missing.toml")
