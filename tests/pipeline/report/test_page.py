"""A real sweep's report, in a browser with the network off."""

import csv
import shutil
import subprocess

import pytest
import yaml
from support.command import in_process

from sparse_bsde.pipeline.report.latex import escape

MARKUP, FORMULA, TEX = "<script>alert(1)</script>", "=1+1", r"$\frac{$ 50% & é"
NAME = "=1+1 <script>"
EQUATION = """
from sparse_bsde.solver import Brownian, Problem

def make(label):
    growth = 1e9 if label == "wild" else -0.5
    limit = 2.0 if label == "broken" else 100.0

    def terminal(x):
        if x[0] > limit:
            raise ValueError("<img src=x onerror=alert(2)>")
        return 1.0 + x[0]

    return Problem(Brownian(1), lambda t, x, y, z: growth * y, terminal, 1.0)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("page")
    (root / "experiment").mkdir()
    (root / "equation.py").write_text(EQUATION)
    experiment = {
        "description": MARKUP,
        "name": NAME,
        "problem": "custom",
        "problem.source": "equation.py:make",
        "method": "direct",
        "method.samples": 2000,
        "sweep": {"+problem.label": [MARKUP, FORMULA, TEX, "wild", "broken"], "seed": [0, 1]},
        "report": {"notes": [MARKUP]},
    }
    (root / "experiment" / "mine.yaml").write_text(yaml.safe_dump(experiment))
    options = ("executor=inline", "tracking=none", f"output_dir={root}")
    done = in_process("run", "--config-dir", root, "experiment=mine", *options)
    assert done.returncode == 1 and (root / NAME / "report.html").exists(), done.stderr
    return root / NAME


@pytest.fixture(scope="module")
def page(browser, folder, tmp_path_factory):
    """The page alone in an empty folder. It must ask for nothing, and raise neither error nor dialog."""
    alone = tmp_path_factory.mktemp("alone") / "report.html"
    shutil.copy(folder / "report.html", alone)
    page, events = browser.new_context(offline=True).new_page(), []
    for event in ("request", "console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(getattr(what, "url", what)))
    page.goto(alone.as_uri())
    assert events == [alone.as_uri()]
    return page


def test_images_and_links_work(page):
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert len(widths) == 3 and min(widths) > 1000
    targets = [link.get_attribute("href") for link in page.locator("a").all()]
    assert targets and all(page.locator(target).count() == 1 for target in targets)


def test_table_has_the_stored_estimates(page, folder):
    with open(folder / "summary.csv", encoding="utf-8") as file:
        stored = next(csv.DictReader(file))
    shown = page.locator("#comparison tbody tr").first.locator("td").nth(2).inner_text()
    value, margin = map(float, shown.split("±"))
    assert value == pytest.approx(float(stored["y0"]), abs=margin / 15)
    assert margin == pytest.approx(float(stored["y0_ci_high"]) - float(stored["y0"]), rel=0.06)


def test_failed_and_diverged_runs_show(page):
    assert page.locator("#totals .badge").all_inner_texts() == ["6 ok", "2 diverged", "2 failed"]
    assert page.locator("#comparison .badge").all_inner_texts() == ["diverged (2 of 2)", "failed (2 of 2)"]
    assert "Traceback" in page.locator("#troubles pre").inner_text()


def test_users_text_stays_text_in_the_page(page):
    assert page.locator("script, img:not([src^='data:'])").count() == 0
    assert page.locator("h1").inner_text() == NAME
    assert page.locator(".lead").inner_text() == page.locator("#notes").inner_text() == MARKUP
    labels = page.locator("#comparison td:first-child").all_inner_texts()
    assert [label.partition("label = ")[2] for label in labels[:3]] == [MARKUP, FORMULA, TEX]
    assert "<img src=x onerror=alert(2)>" in page.locator("#troubles").inner_text()


def test_page_fits_a_phone(page):
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize("table", ["runs.csv", "summary.csv"])
def test_users_text_stays_text_in_csv(folder, table):
    with open(folder / table, encoding="utf-8") as file:
        assert {row["problem.label"] for row in csv.DictReader(file)} >= {MARKUP, "'" + FORMULA, TEX}


def test_users_text_stays_text_in_latex(folder):
    latex = (folder / "table.tex").read_text(encoding="utf-8")
    assert r"\caption{Results of =1+1 \textless{}script\textgreater{}." in latex
    assert r"label = \$\textbackslash{}frac\{\$ 50\% \& é &" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_a_figure(folder):
    body = r"\input{table}\includegraphics[width=\linewidth]{figures/values.pdf}"
    body += "\n".join(escape(chr(code)) for code in range(32, 0x2300))  # Latin, Greek, other scripts and symbols
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    (folder / "paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-3000:]


def test_report_command_rebuilds_the_same_page(folder):
    before = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    assert in_process("report", f"output_dir={folder.parent}").returncode == 0
    assert (folder / "report.html").read_bytes() == before
