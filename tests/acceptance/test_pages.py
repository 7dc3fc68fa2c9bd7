"""The pages and the report in headless Chromium, as a person uses them."""

import json
import re

import pytest

import paretoq
from tests.support.browser import chromium, open_page
from tests.support.commands import paretoq_command, write_study
from tests.support.edge_cases import problem
from tests.support.servers import PATIENCE, TOKEN, Service, wait_for

SCRIPT, FORMULA = "</script><b>x", "=1+1"
PARABOLAS = problem(["x^2", "max -(x - 1)^2"], x={})
PARABOLAS["objectives"][0]["name"], PARABOLAS["objectives"][1]["name"] = SCRIPT, FORMULA
STUDY = {"name": SCRIPT, "problem": PARABOLAS, "method": {"tolerance": 0.05}}
DOSE = {
    "kind": "radiotherapy",
    "case": "phantom:c-shape?voxel=12&beamlet=24",
    "configurations": [[0, 120, 240], [60, 180, 300]],
    "objectives": [
        {"name": "target", "minimize": "deviation(PTV, 50)"},
        {"name": "core", "minimize": "mean(Core)"},
    ],
    "constraints": ["45 <= mean(PTV) <= 55"],
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def expect(browser):
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    return expect


@pytest.fixture(scope="module")
def service(browser, tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("pages"), "--workers", 1).start()
    yield service
    service.stop()


@pytest.fixture
def tab(browser):
    page, errors = open_page(browser)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    yield page, errors
    page.context.close()
    assert errors == []
    assert all(re.match(r"http://127\.0\.0\.1:|file:|data:|blob:", url) for url in requests)
    assert not [url for url in requests if TOKEN in url.partition("#")[0]]


def visit(page, service, path):
    page.goto(f"{service.url}/login?next={path}#token={TOKEN}", wait_until="commit")
    page.wait_for_url(service.url + path)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def enter(field, value):
    field.fill(str(value))
    field.press("Enter")


def download(page, control):
    with page.expect_download() as started:
        control.click()
    return started.value.path().read_text()


def fits_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 740})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") <= 360, "it to fit")


def test_from_logging_in_to_a_downloaded_solution(tab, service, expect):
    page, _ = tab
    page.goto(service.url)
    enter(page.get_by_label("Token"), TOKEN)
    page.get_by_role("navigation").get_by_role("link", name="New study").click()
    expect(page.locator("#lines")).to_have_text("1")  # the form's script is running
    upload = {"name": "s.json", "mimeType": "text/plain", "buffer": json.dumps(STUDY).encode()}
    page.get_by_label("upload").set_input_files(upload)
    expect(page.get_by_label("The study")).to_have_value(json.dumps(STUDY))
    button(page, "Submit").click()
    expect(page.locator(".title")).to_have_text(f"{SCRIPT}converged")
    expect(page.locator(".first .xtitle")).to_have_text(f"{SCRIPT} (minimize)")
    expect(page.locator(".workings .xtitle")).to_have_count(3)
    assert page.locator("b").count() == 0

    first, second = (page.get_by_label(f"Value of {name}") for name in (SCRIPT, FORMULA))
    expect(first).to_have_value("0.250")
    page.get_by_role("slider", name=SCRIPT).press("PageUp")
    page.keyboard.press("ArrowRight")
    expect(first).to_have_value("0.360")
    solution = json.loads(download(page, button(page, "Download solution")))
    x = solution["x"]["x"]
    assert solution["f"] == pytest.approx([0.36, float(second.input_value())], abs=1e-3)
    assert solution["true_f"] == pytest.approx([x**2, -((x - 1) ** 2)]) and solution["feasible"]
    assert solution["true_f"][0] < solution["f"][0] and solution["true_f"][1] > solution["f"][1]

    button(page, "Solve exactly here").click()
    expect(page.locator(".notice")).to_contain_text("is the exact solution")
    expect(second).to_have_value("-0.160")
    table = download(page, page.get_by_role("link", name="Download CSV"))
    assert table.startswith(f"id,{SCRIPT},'{FORMULA},x\n")

    enter(page.get_by_label(f"{FORMULA} at least"), -0.25)
    track = page.get_by_role("slider", name=SCRIPT).bounding_box()
    page.mouse.click(track["x"] + 2, track["y"] + track["height"] / 2)
    expect(first).to_have_value("0.250")
    fits_a_narrow_window(page)
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_role("link", name=SCRIPT)).to_be_visible()
    page.get_by_role("link", name="Workers").click()
    expect(page.get_by_role("progressbar")).to_have_count(1)
    page.goto(f"{service.url}/new")  # a page that polls would be refused while it is being left
    button(page, "Log out").click()
    page.wait_for_url("**/login")
    assert TOKEN not in service.log.read_text()


def test_a_fault_is_shown_at_its_field(tab, service, expect):
    page, errors = tab
    visit(page, service, "/new")
    page.get_by_label("example").select_option("generators")
    text = page.get_by_label("The study")
    expect(text).to_have_value(re.compile("carbon @"))
    text.fill(study := text.input_value().replace("carbon @", "carbn @"))
    button(page, "Submit").click()
    expect(page.locator("#faults")).to_contain_text("problem.objectives[1].minimize")
    expect(page.locator("#faults")).to_contain_text("did you mean 'carbon'?")
    assert "carbn" in study.splitlines()[int(page.locator(".marked").inner_text()) - 1]
    assert "422" in errors.pop()  # the browser notes every refusal


def test_steering(tab, service, expect):
    page, _ = tab
    study = service.submit(json.dumps(STUDY | {"method": {"name": "adaptive", "spacing": 0.4}}))
    count = len(service.result(study)["points"])
    visit(page, service, f"/studies/{study}")
    button(page, "Refine here").click()
    wait_for(lambda: len(service.result(study)["points"]) > count, "more points")
    button(page, "Go further…").click()
    enter(page.get_by_role("spinbutton", name="Spacing"), 1e-4)
    page.on("dialog", lambda dialog: dialog.accept())
    for action, status in [("Pause", "paused"), ("Resume", "running"), ("Cancel", "cancelled")]:
        button(page, action).click()
        expect(page.locator(".title .badge")).to_have_text(status)


def test_two_plans_side_by_side(tab, service, expect):
    page, _ = tab
    study = service.submit(json.dumps({"problem": DOSE, "method": {"points": 8}}))
    lowest = service.result(study)["points"][-1]
    visit(page, service, f"/studies/{study}")
    button(page, "Pin to compare").click()
    expect(page.get_by_role("figure", name="Dose of the pinned plan")).to_be_visible()
    page.get_by_role("slider", name="core").press("Home")
    histograms = page.get_by_role("figure", name="Dose-volume histograms")

    def peaks():
        return histograms.evaluate("p => p.data.filter(t => t.name == 'Core').map(t => t.x.at(-1))")

    peak = pytest.approx(lowest["structures"]["Core"]["max"], abs=1e-3)
    wait_for(lambda: peaks()[0] == peak, "the histogram to follow")
    assert peaks()[1] > peaks()[0]
    page.get_by_role("slider", name="Slice").press("Home")
    captions = page.get_by_text("The axial slice at z = -")
    expect(captions).to_have_count(2)
    expect(page.get_by_role("figure", name="The ε-grid")).to_be_visible()
    with paretoq.Client(service.url, TOKEN) as client:
        choice = client.navigate(study, move={"core": 0})
    assert choice.true_f == pytest.approx(lowest["f"], rel=1e-4)


@pytest.mark.parametrize("method", ["hyperbox", "categories"])
def test_a_report_needs_no_server(tab, expect, tmp_path, method):
    page, _ = tab
    ball = problem([f"x[{i}]" for i in range(3)], ["sum((x - 1)^2) <= 1"], x={"size": 3})
    ball["objectives"][0]["name"] = SCRIPT
    for objective in ball["objectives"] if method == "categories" else ():
        objective["thresholds"] = [0.2, 0.5, 0.9]
    options = {"name": method} | ({"tolerance": 0.3} if method == "hyperbox" else {})
    study = write_study(tmp_path, {"name": SCRIPT, "problem": ball, "method": options})
    assert paretoq_command("run", study, "--out", tmp_path, "--workers", 0).returncode == 0
    result = paretoq.Result.load(tmp_path).model_copy(update={"convex": False})
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_role("heading", level=1)).to_have_text(SCRIPT)
    expect(page.locator(".workings .plot:has(.main-svg)")).to_have_count(3)
    enter(page.get_by_label("Value of f2"), 0.1)
    solution = json.loads(download(page, button(page, "Download solution")))
    same = result.navigate(result.navigate().f, move={"f2": 0.1})
    assert solution["true_f"][1] == pytest.approx(same.f[1], abs=1e-6)
    assert solution["x"]["x"] == pytest.approx(solution["true_f"])
    for view in ("Parallel", "Matrix"):
        button(page, view).click()
        expect(page.locator(".first .xtick").first).to_contain_text(SCRIPT)
    fits_a_narrow_window(page)


def test_the_report_names_elements_by_their_labels(tab, expect, tmp_path):
    labels = {"rows": ["Oslo", "<b>"], "columns": ["tea", "rye"]}
    study = {"problem": problem(["sum(x^2)", "sum((x - 1)^2)"], x={"labels": labels})}
    paretoq.solve(study, 0, out=tmp_path, method={"tolerance": 0.1})
    tab[0].goto((tmp_path / "report.html").as_uri())
    for name in ("x[Oslo,tea]", "x[<b>,rye]"):
        expect(tab[0].locator(".solution").get_by_text(name, exact=True)).to_be_visible()
