import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from knm_agents.embedded import embedded_broker
from knm_schemas.kafka.topics import ensure_topics
from support.wire import own_settings

expect.set_options(timeout=60_000)


@pytest.fixture(autouse=True, scope="package")
def _no_token():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("KNM_CONSOLE_TOKEN", raising=False)
        yield


@pytest.fixture
def topics(kafka):
    """New topics on Apache Kafka."""
    settings = own_settings(kafka, partitions=2)
    ensure_topics(settings)
    return settings


@pytest.fixture
def embedded():
    """New topics on the broker of `knm demo`."""
    with embedded_broker() as settings:
        ensure_topics(settings)
        yield settings


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """It must end with no error in a script, and no request that leaves the machine."""
    context = browser.new_context(timezone_id="Asia/Tokyo")
    context.set_default_timeout(60_000)
    page, problems = context.new_page(), []
    page.on("pageerror", problems.append)
    page.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    page.on("request", lambda sent: "//127.0.0.1:" in sent.url or problems.append(sent.url))
    yield page
    context.close()
    assert problems == []
