import csv
import os
import re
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

import baselines
from leaderboards import evaluate, load_result
from leaderboards.cli import main
from leaderboards.results.case import Case
from leaderboards.results.files import PUBLISHED, read_record, write_record
from leaderboards.results.learning import Learning
from leaderboards.results.robustness import Robustness
from leaderboards.site import about
from leaderboards.site.collection import collect
from leaderboards.site.text import public
from magswarm_env import TASKS, get_task

NAMES = [
    '<img src=x onerror="document.title=1"></table><script>document.title=1</script>',
    "=HYPERLINK(A1);@SUM(1)|*b* [l](http://x) `c` &amp; {{7*7}}",
    r"[x] \input{x} $a^b_c$ 50% #1 ~ -- é 中" + "w" * 60,
]
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"


def _all_but_two(folder, names):
    return set(names) - {"kalman.json", "noda-mmh.json"}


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
    assert main(["bench", "--task", "FastDock", "--policy", "random", "--policy", "pid", *out[:-1]]) == 0
    assert main(["falsify", "--task", "FastDock", "--policy", "pid", "--episodes", "240", *out[:2]]) == 0
    (folder / "results/damaged.json").write_text("{")
    for ladder in ("Faults1", "Bare1"):
        shutil.copytree(PUBLISHED / f"frontier/{ladder}-v0", folder / "results" / ladder, ignore=_all_but_two)
    evaluate("Degraded", "zero").save(folder / "results")
    study = read_record(Path(__file__).parents[1] / "formats/learning-v1.json", Learning)
    write_record(folder / "results/study.json", study.replace(policy="ppo"))
    shutil.copy(PUBLISHED / "simulation/BearingAngle-v0/ppo.json", folder / "results")
    old, gap = Path(__file__).parents[1] / "formats/result-v1.json", PUBLISHED / "virtual-rig/gap/TrackNear-v0"
    rig = PUBLISHED / "virtual-rig/TrackNear-v0/noda-mmh.json"
    places = map(str, (folder / "results", old, gap, rig))
    assert main(["board", *places, "--out", str(folder / "board"), "--manual", "https://manual.example/"]) == 0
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


def visit(browser, page, width=1280):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(page.as_uri())


def find(browser, selector):
    return browser.find_element(By.CSS_SELECTOR, selector)


def texts(browser, selector):
    return [each.text for each in browser.find_elements(By.CSS_SELECTOR, selector)]


def choose(browser, selector, text):
    Select(find(browser, selector)).select_by_visible_text(text)


def stages(browser):
    return browser.execute_script("return [...document.querySelectorAll('.stage')].map(each => each.toDataURL())")


@pytest.mark.parametrize("width", [1280, 360])
def test_every_page_is_whole_offline_and_fits(site, browser, width):
    pages = sorted(site.glob("*.html"))
    assert len(pages) > 20
    for page in pages:
        visit(browser, page, width)
        found = browser.execute_script("""return {
            places: [...document.querySelectorAll("[src], a")].map(each => each.src || each.href),
            broken: [...document.images].filter(image => !image.naturalWidth).length,
            scripts: document.scripts.length,
            width: document.documentElement.scrollWidth}""")
        for place in found["places"]:
            if page_of_manual := re.fullmatch(r"https://manual.example/([\w/]+)\.html", place):
                assert (Path(__file__).parents[2] / f"docs/{page_of_manual[1]}.md").is_file()
            else:
                assert Path(place.removeprefix("file://").partition("#")[0]).is_file()
        scripts = 3 if browser.find_elements(By.ID, "player") else 1
        assert found["broken"] == 0
        assert found["scripts"] == scripts
        assert browser.get_log("browser") == []
        assert found["width"] <= width, page.name


@pytest.mark.parametrize("width", [1280, 360])
def test_the_player_follows_its_controls(site, browser, width):
    visit(browser, next(site.glob("FastDock*")), width)
    left, right = (each.rect for each in browser.find_elements(By.CLASS_NAME, "stage"))
    assert (left["y"] == right["y"]) == (width > 1000)
    assert [caption.split(",")[0] for caption in texts(browser, ".pane small")] == ["seed 0", "seed 0"]
    films = load_result(next(site.parent.glob("results/FastDock*/oracle*"))).films
    seen = [stages(browser)]
    find(browser, ".time").send_keys(Keys.END)
    seen.append(stages(browser))
    for selector, text in ((".view", "From above"), (".role", "Each one's worst episode")):
        choose(browser, selector, text)
        seen.append(stages(browser))
    assert len(set(map(tuple, seen))) == 4
    choose(browser, ".pane .policy", "oracle")
    assert stages(browser)[0] != seen[-1][0]
    assert find(browser, ".pane small").text.startswith(f"seed {films['worst'].seed}, score")
    assert float(find(browser, "small.error").text.split()[1]) == films["worst"].error[-1]
    find(browser, ".play").click()
    WebDriverWait(browser, 60).until(lambda _: find(browser, ".clock").text not in ("0.0 s", "20.3 s"))
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [1280, 360])
def test_a_rows_worst_case_is_played_by_keyboard_and_back_undoes_that(site, browser, width):
    case = read_record(next(site.parent.glob("results/FastDock*/pid-case*")), Case)
    visit(browser, next(site.glob("FastDock*")), width)
    before = texts(browser, ".pane small")
    find(browser, "#ranks a[href^='#play']").send_keys(Keys.ENTER)
    WebDriverWait(browser, 10).until(lambda _: browser.switch_to.active_element.text == "Play")
    assert Select(find(browser, ".policy")).first_selected_option.text == "pid"
    assert find(browser, ".pane small").text.startswith(f"seed {case.episode.seed}, ")
    still = stages(browser)
    find(browser, ".stage").send_keys(Keys.ARROW_LEFT)
    assert stages(browser)[0] != still[0]
    browser.back()
    WebDriverWait(browser, 10).until(lambda _: texts(browser, ".pane small") == before)


def test_the_labels_are_right_after_leaving_the_page_and_coming_back(site, browser):
    visit(browser, next(site.glob("FastDock*")))
    choose(browser, ".policy", "random")
    choose(browser, ".role", "Each one's worst episode")
    shown = texts(browser, ".pane small")
    find(browser, "nav a").click()
    browser.back()
    assert Select(find(browser, ".policy")).first_selected_option.text == "random"
    assert texts(browser, ".pane small") == shown


def test_the_player_stops_at_a_collision_and_says_so(site, browser):
    result = load_result(next(site.parent.glob("results/FastDock*/random*")))
    episode = result.episode(result.films["worst"].seed)
    assert episode.ending == "collision"
    visit(browser, next(site.glob("FastDock*")))
    for side in (1, 2):
        choose(browser, f".pane:nth-child({side}) .policy", "random")
    choose(browser, ".role", "Each one's worst episode")
    assert texts(browser, ".failure") == ["", ""]
    find(browser, ".play").send_keys(Keys.SPACE)
    WebDriverWait(browser, 60).until(lambda _: find(browser, ".failure").text.startswith("Collision after"))
    assert find(browser, ".play").text == "Play"
    assert float(find(browser, ".clock").text.split()[0]) == pytest.approx(episode.steps * result.task.hold, abs=0.06)


def test_a_keep_out_zone_is_drawn_round_its_body(site, browser):
    """From above, the two circles of FastDock start as far apart as the bodies do, and not as their targets."""
    visit(browser, next(site.glob("FastDock*")))
    choose(browser, ".policy", "oracle")
    browser.execute_script("""window.circles = []; const arc = CanvasRenderingContext2D.prototype.arc;
        CanvasRenderingContext2D.prototype.arc = function (...given) { circles.push(given); arc.apply(this, given) }""")
    choose(browser, ".view", "From above")
    first, second, *_ = browser.execute_script("return circles")
    result = load_result(next(site.parent.glob("results/FastDock*/oracle*")))
    apart = (second[0] - first[0]) / first[2] * result.task.bodies[0].hull
    assert apart == pytest.approx(result.films["first"].position[0][3], abs=1e-3)


def test_a_swarm_of_hundreds_is_shown_as_a_map(browser, tmp_path):
    line = "run --task Swarm --option bodies=225 --policy zero"
    assert main([*line.split(), "--player", str(tmp_path / "map.html"), "--out", str(tmp_path / "run.png")]) == 0
    visit(browser, tmp_path / "map.html", 360)
    start = stages(browser)
    find(browser, ".time").send_keys(Keys.END)
    assert stages(browser) != start
    assert find(browser, ".of-map").is_displayed()
    assert find(browser, ".failure").text.startswith("Escape after")
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [1280, 360])
def test_the_first_screen_says_what_this_is_and_who_leads(site, browser, width):
    visit(browser, site / "index.html", width)
    assert re.search(r"kalman .* reach of 2\.00 of 29", find(browser, "#leader").text)
    for selector in ("#leader", "#ladders", "a[href='#install']", "a[href='#submit']", "a[href='#cite']"):
        box = find(browser, selector).rect
        assert box["y"] + box["height"] <= 800
    assert "0.01 at least and 10 at most" in find(browser, "main").text
    assert "a residual" in find(browser, "main").text
    listed = [each.text for each in find(browser, ".tasks").find_elements(By.TAG_NAME, "li")]
    assert listed == ["FastDock-v0 unsolved", "Degraded-v0 unsolved"]  # the oracle solves FastDock, but it is no entry


@pytest.mark.parametrize("width", [360, 700, 1000, 1280])
def test_the_table_of_policies_by_tasks_is_never_clipped(site, browser, width):
    visit(browser, site / "scores.html", width)
    cells = "[...document.querySelectorAll('.matrix th, .matrix td')]"
    assert browser.execute_script(f"return {cells}.length") > 30
    assert browser.execute_script(f"return {cells}.every(c => c.scrollWidth <= c.clientWidth + 1)")
    assert browser.execute_script(f"return Math.max(...{cells}.map(c => c.getBoundingClientRect().right))") <= width


def test_that_table_downloads(site):
    with (site / "tables/scores.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["policy"]: row for row in csv.DictReader(file)}
    (column,) = (name for name in rows["oracle"] if name.startswith("FastDock-v0, "))
    assert float(rows["oracle"][column]) == load_result(next(site.parent.glob("results/FastDock*/oracle*"))).score
    assert rows["random"][column] == "inf"
    assert rows["kalman"][column] == ""
    assert r"random & $\infty$" in (site / "tables/scores.tex").read_text("utf-8")


def test_a_methods_page_gives_a_command_that_reproduces_its_row(site, browser, magswarm):
    visit(browser, next(site.glob("method-pid-*")))
    assert about.METHODS["pid"] in find(browser, "main").text
    (command,) = texts(browser, "#results code")
    assert magswarm(command.removeprefix("magswarm "))[0] == 0
    (again,) = map(load_result, Path("results").glob("*/*.json"))
    assert again.episodes == load_result(next(site.parent.glob("results/FastDock*/pid-2*"))).episodes


def test_every_shipped_task_and_baseline_is_described():
    assert all(map(about.about_task, TASKS.values()))
    assert set(about.METHODS) == {*baselines.POLICIES, "oracle"}


def test_no_page_or_table_shows_a_folder_of_this_machine(site):
    assert "…/damaged.json" in (site / "index.html").read_text("utf-8")
    for path in (*site.glob("*.html"), *site.glob("tables/*")):
        text = path.read_text("utf-8").replace("\\", "")
        assert site.parent.name not in text
        assert str(PUBLISHED.parent) not in text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("/home/ann/my work/mine.py:Law", "…/mine.py:Law"),
        (r"no file 'C:\Users\ann\w.npy'", "no file '…/w.npy'"),
        ("MagSwarm/TrackNear-v0 at 3 m/s, and/or examples/mine.py", None),
    ],
)
def test_only_absolute_paths_are_cut(text, shown):
    assert public(text) == (shown or text)


def test_a_tasks_page_has_its_agents_learning_curves(site, browser):
    browser.get(next(site.glob("BearingAngle-v0-sim*")).as_uri())
    assert browser.find_element(By.CSS_SELECTOR, "#learning .lead").text == "23.1"
    assert len(browser.find_elements(By.CSS_SELECTOR, "img[alt$='steps of training']")) == 2


def test_names_stay_text_on_the_pages_and_tables_sort(site, browser):
    for page in ("scores.html", "methods.html", "robustness.html", next(site.glob("TrackNear-v0-sim*")).name):
        browser.get((site / page).as_uri())
        text = browser.execute_script("return document.body.textContent")
        assert all(name in text for name in NAMES)

    def after_click(heading):
        browser.find_element(By.XPATH, f"//table[@id='ranks']//button[.='{heading}']").send_keys("\n")
        cells = browser.find_elements(By.CSS_SELECTOR, "#ranks tbody th")
        return [NAMES.index(cell.get_attribute("textContent")) for cell in cells]

    # The second has its coils off, and its infinite score is the worst.
    assert [after_click("score"), after_click("score"), after_click("power")] == [[0, 2, 1], [1, 2, 0], [1, 0, 2]]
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
        inputs = r"\input{tables/leaderboard}\input{tables/robustness}\input{tables/scores}"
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
