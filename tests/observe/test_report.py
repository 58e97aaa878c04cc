"""The report in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def report(browser, occrun, tmp_path):
    """Opens the report of a run. The page must log no error and ask for nothing else."""
    path = tmp_path / "run.html"
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    problems = []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda it: it.url == path.as_uri() or problems.append(it.url))

    def run(*arguments, status=0):
        occrun("--report", path, *arguments, status=status)
        page.goto(path.as_uri())
        return page

    yield run
    page.close()
    assert problems == []


def values(page, attribute):
    found = page.locator(f"#network [data-{attribute}]").all()
    return [item for it in found for item in it.get_attribute(f"data-{attribute}").split()]


def test_a_farm_has_its_nodes_and_links_and_a_click_leads_to_source(report):
    page = report("--nodes=2", "tests/programs/farm.occ")
    assert values(page, "node") == ["node0", "node1"]
    assert sorted(values(page, "processors")) == ["0", "1", "2", "3", "4"]
    assert sorted(map(int, values(page, "links"))) == list(range(9))
    page.click('#network [data-processors="3"]')
    assert "WHILE" in page.inner_text("#source .chosen")
    assert "hot" in page.get_attribute("#source .chosen", "class")
    page.locator("#links tr", has_text="task[2]").locator("a").click()
    assert "task[" in page.inner_text("#source .chosen")


def test_the_timeline_zooms(report):
    page = report("--nodes=2", "-DITEMS=9", "tests/observe/pipeline.occ")
    picture = lambda: page.evaluate(
        "new Promise(requestAnimationFrame).then(() => document.querySelector('canvas').toDataURL())"
    )
    whole = picture()
    page.click("#zoom-in")
    assert picture() != whole
    page.click("#zoom-all")
    assert picture() == whole


def test_a_ring_of_500_is_folded(report):
    page = report("--nodes=4", "tests/observe/ring.occ")
    assert sorted(map(int, values(page, "processors"))) == list(range(500))
    assert page.locator("#network .card[data-processors]").count() <= 12
    assert page.locator("#processors tr:visible").count() <= 14


def test_a_deadlock_marks_its_line(report):
    page = report("--nodes=3", "tests/programs/deadlock.occ", status=4)
    assert "Deadlock" in page.inner_text("#verdict")
    assert page.get_attribute("#source .fault", "data-line") == "8"
    assert page.locator("#network .wire.fault").count() == 3


def test_an_error_marks_its_line(report):
    page = report("--nodes=2", "tests/programs/overflow.occ", status=1)
    assert "fails here" in page.inner_text("#source .fault")


def test_source_and_names_stay_text(report, tmp_path):
    comment = "-- </script><b id=markup>&amp; $data$ <!--"
    program = tmp_path / "<i id=markup>.occ"
    program.write_text(f"{comment}\nPLACED PAR\n  PROCESSOR 0\n    SKIP\n")
    page = report(program)
    assert page.locator("#markup").count() == 0
    assert page.text_content("#source code") == comment
    assert "<i id=markup>.occ" in page.inner_text("h1")
