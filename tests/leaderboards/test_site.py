import csv
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from leaderboards import evaluate, load_result
from leaderboards.cli import main
from leaderboards.results.files import PUBLISHED, read_record, write_record
from leaderboards.results.learning import Learning
from leaderboards.results.robustness import Robustness
from leaderboards.site.collection import collect
from magswarm_env import get_task

NAMES = [
    '<img src=x onerror="document.title=1"></table><script>document.title=1</script>',
    "=HYPERLINK(A1);@SUM(1)|*b* [l](http://x) `c` &amp; {{7*7}}",
    r"[x] \input{x} $a^b_c$ 50% #1 ~ -- é 中" + "w" * 60,
]
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    for name, baseline in zip(NAMES, ("noda-mmh", "zero", "ppo"), strict=True):
        for board, kind in (("simulation", None), ("robustness", Robustness)):
            path = PUBLISHED / board / "TrackNear-v0" / f"{baseline}.json"
            record = read_record(path, kind) if kind else load_result(path)
            write_record(folder / "results" / board / path.name, record.replace(policy=name))
    odd = get_task("BearingAngle").replace(id=NAMES[2], summary=NAMES[0], horizon=1.0)
    evaluate(odd, lambda observation: {}[NAMES[0]], name="broken").save(folder / "results")
    out = ["--out", str(folder / "results"), "--timeout", "0", "--json"]
    assert main(["bench", "--task", "FastDock", "--policy", "oracle", "--policy", "zero", *out]) == 0
    (idle,) = folder.glob("results/FastDock*/zero*")
    write_record(idle, load_result(idle).replace(policy=NAMES[0]))
    evaluate("Degraded", "zero").save(folder / "results")
    study = read_record(Path(__file__).parents[1] / "formats/learning-v1.json", Learning)
    write_record(folder / "results/study.json", study.replace(policy="ppo"))
    shutil.copy(PUBLISHED / "simulation/BearingAngle-v0/ppo.json", folder / "results")
    old, gap = Path(__file__).parents[1] / "formats/result-v1.json", PUBLISHED / "virtual-rig/gap/TrackNear-v0"
    rig = PUBLISHED / "virtual-rig/TrackNear-v0/noda-mmh.json"
    assert main(["board", *map(str, (folder / "results", old, gap, rig)), "--out", str(folder / "board")]) == 0
    return folder / "board"


@pytest.fixture(scope="module")
def browser():
    binary, driver = shutil.which("chromium") or shutil.which("google-chrome"), shutil.which("chromedriver")
    if not (binary and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in [*FLAGS.split(), "disable-sync", "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost"]:
        options.add_argument(f"--{flag}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.mark.parametrize("width", [1280, 360])
def test_every_page_is_whole_offline_and_fits(site, browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    pages = sorted(site.glob("*.html"))
    assert len(pages) == 11
    for page in pages:
        browser.get(page.as_uri())
        found = browser.execute_script("""return {
            places: [...document.querySelectorAll("[src], a")].map(each => each.src || each.href),
            broken: [...document.images].filter(image => !image.naturalWidth).length,
            scripts: document.scripts.length,
            width: document.documentElement.scrollWidth}""")
        assert all(Path(place.removeprefix("file://")).is_file() for place in found["places"])
        scripts = 3 if browser.find_elements(By.ID, "player") else 1
        assert found["broken"] == 0
        assert found["scripts"] == scripts
        assert browser.get_log("browser") == []
        assert found["width"] <= width, page.name


@pytest.mark.parametrize("width", [1280, 360])
def test_the_player_follows_its_controls(site, browser, width):
    def stages():
        return browser.execute_script("return [...document.querySelectorAll('.stage')].map(each => each.toDataURL())")

    def choose(selector, text):
        Select(browser.find_element(By.CSS_SELECTOR, selector)).select_by_visible_text(text)
        return stages()

    def text(selector):
        return browser.find_element(By.CSS_SELECTOR, selector).text

    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(next(site.glob("FastDock*")).as_uri())
    left, right = (each.rect for each in browser.find_elements(By.CLASS_NAME, "stage"))
    assert (left["y"] == right["y"]) == (width > 1000)
    films = load_result(next(site.parent.glob("results/FastDock*/oracle*"))).films
    start = stages()
    browser.find_element(By.CLASS_NAME, "time").send_keys(Keys.END)
    seen = [start, stages(), choose(".view", "From above"), choose(".role", "Worst episode")]
    assert len({picture for pair in seen for picture in pair}) == 8
    assert choose(".pane .policy", "oracle")[0] != seen[-1][0]
    assert text(".pane small").startswith(f"seed {films['worst'].seed}, score")
    assert float(text("small.error").split()[1]) == films["worst"].error[-1]
    browser.find_element(By.CLASS_NAME, "play").click()
    WebDriverWait(browser, 60).until(lambda _: text(".clock") not in ("0.0 s", "20.3 s"))
    assert browser.get_log("browser") == []


def test_the_overview_opens_on_the_challenge_and_marks_what_is_unsolved(site, browser):
    browser.get((site / "index.html").as_uri())
    assert "challenge tasks" in browser.find_element(By.TAG_NAME, "h2").text
    listed = [each.text for each in browser.find_element(By.CLASS_NAME, "tasks").find_elements(By.TAG_NAME, "li")]
    assert listed == ["FastDock-v0 unsolved", "Degraded-v0 unsolved"]  # the oracle solves FastDock, but it is no entry
    assert "a residual" in browser.find_element(By.TAG_NAME, "main").text


def test_a_tasks_page_has_its_agents_learning_curves(site, browser):
    browser.get(next(site.glob("BearingAngle-v0-sim*")).as_uri())
    assert browser.find_element(By.CSS_SELECTOR, "#learning .lead").text == "23.1"
    assert len(browser.find_elements(By.CSS_SELECTOR, "img[alt$='steps of training']")) == 2


def test_names_stay_text_on_the_pages_and_tables_sort(site, browser):
    for page in ("index.html", "robustness.html", next(site.glob("TrackNear-v0-sim*")).name):
        browser.get((site / page).as_uri())
        text = browser.execute_script("return document.body.textContent")
        assert all(name in text for name in NAMES)

    def after_click(heading):
        browser.find_element(By.XPATH, f"//table[@id='ranks']//button[.='{heading}']").send_keys("\n")
        cells = browser.find_elements(By.CSS_SELECTOR, "#ranks tbody th")
        return [NAMES.index(cell.get_attribute("textContent")) for cell in cells]

    # The second has its coils off and no finite score, which goes last either way.
    assert [after_click("score"), after_click("score"), after_click("power")] == [[0, 2, 1], [2, 0, 1], [1, 0, 2]]
    assert "The hardware board is empty" in (site / "rigs.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["leaderboard", "robustness"])
def test_names_stay_text_in_markdown_and_csv(site, name):
    tokens = MarkdownIt("commonmark").enable("table").parse((site / f"tables/{name}.md").read_text("utf-8"))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for parts in inline for part in parts} == {"text"}
    assert set(NAMES) <= {"".join(part.content for part in parts) for parts in inline}
    with (site / f"tables/{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {NAMES[0], "'" + NAMES[1].replace(";@", ";'@"), NAMES[2]} <= {row["policy"] for row in rows}
    if name == "leaderboard":
        assert float(rows[0]["score"]) == load_result(PUBLISHED / "simulation/TrackNear-v0/noda-mmh.json").score


def test_names_stay_text_in_latex(site):
    table = (site / "tables/leaderboard.tex").read_text("utf-8")
    assert r"{[}x{]} \textbackslash{}input\{x\} \$a\textasciicircum{}b\_c\$ 50\% \#1" in table
    if shutil.which("pdflatex"):
        inputs = r"\input{tables/leaderboard}\input{tables/robustness}"
        (site / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
        subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper"], cwd=site, check=True, input=b"")


def test_a_board_has_one_row_for_a_policy_and_none_that_was_edited(magswarm):
    large, small = (evaluate("brief.toml", "zero", count) for count in (70, 59))
    large.replace(created="2026-01-01").save("results"), small.save("results")
    edited = small.replace(policy="edited", score=0.1).save("results")
    ((row,),) = (found := collect([Path("results")], published=False)).boards
    assert row.result.episodes == large.episodes
    assert len(found.superseded) == 1
    assert found.left_out[0].startswith(f"{edited}: the score is given as 0.1")
    small.replace(policy_digest="changed", created="2999-01-01").save("results")
    assert len(collect([Path("results")], published=False).boards[0][0].result.episodes) == 59


def test_only_an_earlier_site_is_written_over(magswarm):
    evaluate("brief.toml", "zero").save("results")
    assert magswarm("board results")[0] == magswarm("board results")[0] == 0
    Path("index.html").write_text("mine")
    status, _, err = magswarm("board results --out .")
    assert status == 2
    assert "did not write it" in err
    assert Path("index.html").read_text() == "mine"
