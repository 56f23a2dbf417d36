"""The steps that docs/report.md gives for seeing and comparing runs in MLflow."""

import csv
import re

import pytest
from playwright.sync_api import expect
from support.command import in_process
from support.released import stored_database
from support.servers import MlflowServer

POINTS = "plot => ({x: plot.data[0].x, y: plot.data[0].y, axis: plot._fullLayout.xaxis.type})"


def test_scatter_plot_of_a_against_y0(browser, tmp_path):
    (tmp_path / "mlflow.db").write_bytes(stored_database())
    small = ("method=picard", "problem.a=0,-0.5,-1.5", "seed=0,1", "method.samples=300", "executor=inline")
    done = in_process("run", "experiment=bifurcation", *small, f"output_dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "bifurcation" / "summary.csv") as file:
        expected = {float(row["problem.a"]): float(row["y0"]) for row in csv.DictReader(file)}

    with MlflowServer(tmp_path) as server:
        page = browser.new_page(viewport={"width": 1600, "height": 1000})
        page.set_default_timeout(120_000)
        page.goto(re.search(r"bifurcation +(http\S+)", server.output)[1])
        page.get_by_text("10 matching runs").wait_for()
        for name in ("y0", "y0_ci_low", "y0_ci_high", "runtime_s"):
            expect(page.get_by_role("columnheader", name=name, exact=True).first).to_be_in_viewport(timeout=120_000)
        page.get_by_text(f"{expected[-0.5]:.8f}"[:5]).first.wait_for()
        search = page.get_by_placeholder("metrics.rmse")
        search.fill('tags.kind = "configuration"')
        search.press("Enter")
        page.get_by_text("3 matching runs").wait_for()
        page.locator(".ag-header-select-all:visible").first.click()
        page.get_by_role("button", name="Compare", exact=True).click()
        page.get_by_role("tab", name="Scatter Plot").click()
        for axis, key in (("X-axis:", "problem.a"), ("Y-axis:", "y0")):
            page.get_by_role("combobox", name=axis).click()
            page.get_by_role("option", name=key, exact=True).click()
        page.locator(".ytitle", has_text="y0").wait_for()
        points = page.get_by_role("tabpanel").locator(".js-plotly-plot").evaluate(POINTS)

    assert points["axis"] == "linear"
    assert dict(zip(map(float, points["x"]), points["y"], strict=True)) == pytest.approx(expected)
