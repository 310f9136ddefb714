"""A report in a real headless browser, without a network."""

import os
import re
from pathlib import Path
from shutil import which

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver

from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories
from pgmpy_ctbn.example_models import m1, machine

NAMES = {"heat": "<b>x</b>", "alarm": "</script><img src=x onerror=alert(1)>"}
_QUIET = "gpu", "quic", "background-networking", "component-update", "sync"


@pytest.fixture(scope="module")
def browser():
    program = which("chromium") or which("chromium-browser") or which("google-chrome")
    if not (program and which("chromedriver")):
        pytest.skip("the report's browser test needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.arguments.extend(["--headless", "--no-first-run", *(f"--disable-{x}" for x in _QUIET)])
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # as root, it does not start otherwise
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(which("chromedriver"))) as driver:
        driver.set_network_conditions(offline=True, latency=0, throughput=0)
        yield driver


@pytest.fixture
def learner(browser):
    data = machine().simulate(300, seed=0).rename(columns=NAMES)
    learner = PenalizedMLEstimator(solver="newton").fit(data)
    learner.report("report.html", title="<i>title</i>")
    browser.set_window_size(1200, 900)
    browser.get(Path("report.html").resolve().as_uri())
    yield learner
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def shown(browser, selector):
    return [x for x in browser.find_elements("css selector", selector) if x.is_displayed()]


def type_into(browser, name, text):
    field = browser.find_element("id", name)
    field.clear()
    field.send_keys(text)
    return len(shown(browser, "#graph [data-edge]")), len(shown(browser, "#edges tbody tr"))


def test_names_stay_text_and_clicks_show_causes_and_numbers(browser, learner):
    assert not browser.find_elements("css selector", "b, i, img")
    assert browser.find_element("tag name", "h1").text == "<i>title</i>"
    next(x for x in shown(browser, "#graph [data-node]") if x.text == "<b>x</b>").click()
    causes, effects = browser.find_element("id", "details").text.split("Effects")
    assert "load raises <b>x</b>" in causes and "fan lowers <b>x</b>" in causes
    assert NAMES["alarm"] in effects
    browser.find_element(
        "xpath", "//*[@id='details']/*[not(@hidden)]//li/button[starts-with(., 'load')]"
    ).click()
    row = learner.summary().query("parent == 'load'").iloc[0]
    details = browser.find_element("id", "details").text
    assert f"{row['rate_ratio']:.3g} times" in details and f"{row['upper']:.3g})" in details
    assert f"{row['events']:.0f}" in details


def test_filters_and_sorting(browser, learner):
    assert type_into(browser, "name", "FAN") == (2, 2)
    browser.find_element("id", "all").click()
    assert type_into(browser, "most", "1") == (1, 4)
    assert "1 of 4" in browser.find_element("id", "status").text
    browser.find_element("id", "all").click()
    ratios = sorted(learner.summary()["rate_ratio"])
    sizes = sorted(max(ratio, 1 / ratio) for ratio in ratios)
    assert type_into(browser, "strength", f"{sizes[1] * 1.01:.2f}") == (2, 2)
    assert type_into(browser, "probability", "1.1") == (0, 0)
    browser.find_element("id", "all").click()
    for expected in (ratios, ratios[::-1]):
        browser.find_element("xpath", "//th[.='Rate ratio']/button").click()
        column = [cell.text for cell in shown(browser, "#edges td:nth-child(4)")]
        assert column == [f"{ratio:.3g}" for ratio in expected]


def test_a_print_has_no_controls_and_names_its_filters(browser, learner):
    type_into(browser, "probability", "0.5")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert not shown(browser, "input") and len(shown(browser, "#edges tbody tr")) == 4
    assert all("probability at least 0.5" in x.text for x in shown(browser, ".status"))
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


ODD_NAMES = [
    "MI",
    "dyslipidemia",
    "Chronic obstructive pulmonary disease with acute lower respiratory infection",
    "Pneumonoultramicroscopicsilicovolcanoconiosis_unspecified",
    "慢性阻塞性肺疾病急性加重期合并呼吸衰竭",
    "Сердечная недостаточность",
    "قصور القلب",
    *(f"condition {letter}" for letter in "abcde"),
]
# All that a reader sees of the state.
SEEN = """
const all = (selector) =>
  [...document.querySelectorAll(selector)].filter((x) => x.checkVisibility());
const numbers = (selector, key) =>
  all(selector).map((x) => Number(x.dataset[key])).sort((a, b) => a - b);
const size = (x) => parseFloat(getComputedStyle(x).fontSize) * (x.getScreenCTM?.().a ?? 1);
const valueOf = (x) => [x.id, x.type == "checkbox" ? x.checked : x.value];
const rights = all("#edges td").map((x) => x.getBoundingClientRect().right);
return {
  fields: Object.fromEntries(all("#filters input").map(valueOf)),
  drawn: numbers("#graph [data-edge]", "edge"),
  nodes: [...new Set(numbers("#graph [data-node]", "node"))],
  selected: numbers("#graph .selected[data-edge]", "edge"),
  rows: numbers("#edges [data-row]", "row"),
  items: numbers("#details [data-item]", "item"),
  panels: all("#details > *").map((x) => x.id),
  status: all(".status").map((x) => x.textContent),
  smallest: Math.min(99, ...all("#graph .canvas text, #graph button[data-node]").map(size)),
  rightmost: Math.max(document.documentElement.scrollWidth, ...rights),
};
"""
CLICK = """
const found = [...document.querySelectorAll(arguments[0])].filter((x) => x.checkVisibility());
found[arguments[1] % found.length]?.dispatchEvent(new MouseEvent("click", { bubbles: true }));
"""
BACK = (
    "addEventListener('popstate', () => setTimeout(arguments[0]), { once: true }); history.back()"
)


@pytest.fixture(scope="module")
def odd_learner():
    data = m1(len(ODD_NAMES), seed=0).simulate(12, seed=0)
    data = data.rename(columns={f"X{k}": name for k, name in enumerate(ODD_NAMES, 1)})
    return PenalizedMLEstimator(solver="newton", fdr=0.3).fit(data)


@pytest.fixture
def open_at(browser):
    def opened(learner, width):
        learner.report("report.html")
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get("about:blank")
        browser.get(Path("report.html").resolve().as_uri())
        return browser.execute_script(SEEN)

    yield opened
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []


def set_field(browser, name, value):
    script = "arguments[0].value = arguments[1];"
    script += "arguments[0].dispatchEvent(new Event('input', { bubbles: true }))"
    browser.execute_script(script, browser.find_element("id", name), value)


def check_agreement(seen, graph, width):
    """Against the filters as they stand in the fields, applied to the learner's own graph."""
    fields, nodes, edges = seen["fields"], list(graph), list(graph.edges(data=True))
    text = fields["name"].lower()
    named = [x for x in nodes if x.lower() == text] or [
        x for x in nodes if f" {text}" in f" {x.lower()}"
    ]
    passing = [
        place
        for place, (parent, node, edge) in enumerate(edges)
        if {parent, node} & {*named}
        and round(edge["probability"], 2) >= float(fields["probability"])
        and np.exp(edge["strength"]) >= float(fields["strength"])
    ]
    assert seen["rows"] == passing and {*seen["drawn"]} <= {*passing}
    is_whole = len(named) == 1 or fields["matrix"]
    n_drawn = len(passing) if is_whole else min(int(fields["most"]), len(passing))
    assert len(seen["drawn"]) - n_drawn in (0, len(seen["selected"]))
    assert {nodes.index(end) for place in seen["drawn"] for end in edges[place][:2]} <= {
        *seen["nodes"]
    }
    counts = [int(re.search(r"shows (\d+) of", status)[1]) for status in seen["status"]]
    assert counts == [len(seen["drawn"]), len(passing)]
    if seen["selected"]:
        assert seen["panels"] == [f"edge-{seen['selected'][0]}"]
    elif len(named) == 1:
        assert seen["panels"] == [f"node-{nodes.index(named[0])}"] and seen["items"] == passing
    else:
        assert seen["panels"] == ["hint"]
    assert seen["smallest"] >= 11 and seen["rightmost"] <= width


@pytest.mark.parametrize("width", [390, 1300])
def test_picture_panel_counts_and_table_agree_after_any_steps(browser, odd_learner, open_at, width):
    rng, trail, last_field = np.random.default_rng(width), [open_at(odd_learner, width)], None
    values = {
        "name": ["", "MI", "mi", "cond", "nothing", *ODD_NAMES],
        "probability": ["0", "0.5", "1"],
        "strength": ["1", "3", "6"],
        "most": ["2", "5", "99"],
    }
    clicks = ["#graph [data-node]", "#graph [data-edge]", "#edges [data-edge]", "#all", "#matrix"]
    for step in rng.choice([*values, *clicks, "#details button", "back", "back"], 80).tolist():
        if step == "back" and len(trail) > 1:
            browser.execute_async_script(BACK)
            trail.pop()
            assert browser.execute_script(SEEN) == trail[-1]
        elif step in values:
            set_field(browser, step, str(rng.choice(values[step])))
            trail[len(trail) - (step == last_field) :] = [browser.execute_script(SEEN)]
        elif step != "back" and shown(browser, step)[:1] and step != last_field:
            browser.execute_script(CLICK, step, int(rng.integers(99)))
            trail.append(browser.execute_script(SEEN))
        else:
            continue
        last_field = step if step in (*values, "#matrix") else None
        check_agreement(trail[-1], odd_learner.causal_graph_, width)


def test_no_edges_and_infinite_ratios_on_a_phone(browser, open_at):
    data = machine().simulate(100, seed=0)
    seen = open_at(PenalizedMLEstimator(max_indegree=0, adjust=["time"]).fit(data), 390)
    assert len(seen["nodes"]) == 4 and not seen["drawn"] and seen["smallest"] >= 11

    waits = np.where(np.arange(200) % 2, np.random.default_rng(0).exponential(1, 200), np.inf)
    table = {"time": waits.clip(max=1), "status": 1 * (waits < 1), "arm": np.arange(200) % 2}
    trial = read_trajectories(pd.DataFrame(table), layout="outcomes", state="status")
    assert open_at(PenalizedMLEstimator().fit(trial), 390)["rows"] == [0]
    browser.execute_script(CLICK, "#graph [data-edge]", 0)
    text = browser.find_element("tag name", "body").text
    assert "to ∞)" in text and not re.search(r"\b(nan|inf|undefined)\b", text, re.IGNORECASE)
