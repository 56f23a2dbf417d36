import math
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support.records import record, trace

from sparse_bsde.pipeline.report import build_report
from sparse_bsde.pipeline.report.bifurcation import bifurcation
from sparse_bsde.pipeline.report.convergence import fits
from sparse_bsde.pipeline.report.estimates import along_axis, cost, errors, shootout
from sparse_bsde.pipeline.report.latex import escape, to_latex
from sparse_bsde.pipeline.report.rows import make_rows
from sparse_bsde.pipeline.report.tables import comparison, configurations, hedges


def rows_of(records, *axes):
    return make_rows(records, axes, {})


def lines_of(plot):
    return {line.get_label(): line.get_xydata().tolist() for line in plot.figure.axes[0].lines}


def figures(folder):
    return {path.name for path in (folder / "figures").glob("*")}


def test_table_sets_ours_beside_the_truth_and_the_published():
    common = {"problem": "financial", "reference": 8.14268}
    runs = [record("direct", seed, y0, **common) for seed, y0 in enumerate([8.0, 8.1, 8.2])]
    table = comparison(rows_of([record("newton", y0=8.141, **common), *runs]))
    assert table.columns == ["Equation", "True value", "Direct", "Newton", "Direct", "Deep BSDE"]
    assert table.groups == [("", 2), ("This sweep", 2), ("Published", 2)]
    # Student's 4.303 * 0.1 / sqrt(3) for three seeds, and the run's own interval for one.
    assert [cell[:2] for cell in table.lines[0]] == [
        ("financial, d = 5", ""),
        ("8.1427*", ""),
        ("8.10", "0.25"),
        ("8.1410", "0.0100"),
        ("8.0966", "0.074"),
        ("8.1010", "0.026"),
    ]
    assert "lower bound" in table.notes[-1]


def test_z0_has_the_runs_own_interval_or_students_or_none(tmp_path):
    z0 = np.array([0.5, -2.0])
    runs = [record("newton", z0=z0, z0_ci_low=z0 - 0.02, z0_ci_high=z0 + 0.02), record("picard", z0=z0[:1])]
    runs += [record("direct", seed, z0=z0 + seed / 10) for seed in range(3)]
    assert [[cell[:2] for cell in line[1:]] for line in hedges(rows_of(runs)).lines] == [
        [("0.60", "0.25"), ("-1.90", "0.25")],
        [("0.5", ""), ("", "")],
        [("0.500", "0.020"), ("-2.000", "0.020")],
    ]
    page = build_report(runs, tmp_path, "s", hints={"figures": ["none"]})[0].read_text(encoding="utf-8")
    assert '-2.000 <span class="margin">± 0.020' in page


def test_published_figures_need_the_papers_constants():
    assert "Picard" in comparison(rows_of([record(constants={"a": 1})])).columns
    assert "Picard" not in comparison(rows_of([record(constants={"a": 2})])).columns


def test_a_mean_over_survivors_says_so():
    runs = [record(), record(seed=1, y0=math.nan, status="diverged"), record(seed=2, y0=math.nan, status="failed")]
    table = comparison(rows_of(runs))
    assert table.lines[0][2].remark == "diverged (1 of 3), failed (1 of 3)"
    assert r"\emph{diverged (1 of 3), failed (1 of 3)}" in to_latex(table, "")


def test_no_configuration_is_hidden():
    runs = [record(y0=1.25), record(y0=1.5, basis="prewavelet"), record(y0=1.75, settings={"unswept": 1})]
    table = comparison(rows_of(runs))
    assert table.columns[2:4] == ["Direct, hat", "Direct, prewavelet"]
    assert sorted(float(cell.text) for line in table.lines for cell in line[2:4] if cell.text) == [1.25, 1.5, 1.75]


def test_latex_escapes_every_special_character():
    assert escape("\\input{a}_&%$#~^\n[1]") == (
        r"\textbackslash{}input\{a\}\_\&\%\$\#\textasciitilde{}\textasciicircum{} {[}1{]}"
    )


def test_latex_spells_what_pdflatex_cannot_read():
    assert escape("σ₀ ≥ µ² é 中") == (r"$\sigma$\textsubscript{0} $\geq$ $\mu$\textsuperscript{2} é {[}U+4E2D{]}")


def test_diagram_has_the_last_four_iterates_the_other_methods_and_the_truth():
    runs = []
    for a, iterates in ((-1.0, [9, 0, 2, 0, 2]), (0.0, [9, 1, 1, 1, 1])):
        common = {"constants": {"a": a}, "reference": 1 + a / 2}
        runs += [record("picard", s, iterates=np.add(iterates, s), **common) for s in (0, 1)]
        runs += [record("direct", y0=0.7, **common), record("newton", y0=0.8, **common)]
    (plot,) = bifurcation(rows_of(runs, "problem.a"))
    lines = lines_of(plot)
    assert lines.pop("True value") == [[-1, 0.5], [0, 1]]
    assert (lines.pop("Direct"), lines.pop("Newton")) == ([[-1, 0.7], [0, 0.7]], [[-1, 0.8], [0, 0.8]])
    assert list(lines.values()) == [[[-1, 2.5], [0, 1.5]], [[-1, 0.5], [0, 1.5]]] * 2


def test_errors_are_signed_and_relative_and_cost_is_their_root_mean_square():
    runs = [record(seed=s, y0=y0, dim=7, reference=-2.0) for s, y0 in enumerate([-2.1, -2.7])]
    rows = rows_of([*runs, record("newton", y0=-1.98, dim=7, reference=-2.0, runtime_s=3.0)])
    (plot,) = errors(rows)
    assert [bar.lines[0].get_xdata()[0] for bar in plot.figure.axes[0].containers] == pytest.approx([-20, 1])
    lines = lines_of(*cost(rows))
    assert lines["Direct"][0] + lines["Newton"][0] == pytest.approx([0.5, 0.25, 3, 0.01])


def test_the_shootout_has_a_panel_for_each_equation_and_a_line_for_each_method():
    runs = [
        record(method, dim=dim, y0=1 + dim / steps, settings={"steps": steps}, runtime_s=steps * slowness)
        for dim in (2, 4)
        for slowness, method in enumerate(("mlp", "of_a_later_version", "dbdp2"), 1)
        for steps in (16, 8)
    ]
    (plot,) = shootout(rows_of(runs, "method.steps"))
    assert [ax.get_title() for ax in plot.figure.axes] == ["quadratic, d = 2", "quadratic, d = 4"]
    lines = {line.get_label(): line.get_xydata().tolist() for line in plot.figure.axes[1].lines}
    assert (lines["MLP"], lines["DBDP2"]) == ([[8, 0.5], [16, 0.25]], [[24, 0.5], [48, 0.25]])
    assert [label.get_text() for label in plot.figure.legends[0].texts] == ["DBDP2", "MLP", "of_a_later_version"]


def test_a_second_axis_makes_series():
    runs = [record(dim=d, y0=d + a, constants={"a": a}, reference=d) for d in (6, 7, 8) for a in (0.25, 0.5)]
    (plot,) = along_axis(rows_of(runs, "problem.a"))
    series = {bar.get_label(): list(bar.lines[0].get_ydata()) for bar in plot.figure.axes[0].containers}
    assert series == {"a = 0.25": [6.25, 7.25, 8.25], "a = 0.5": [6.5, 7.5, 8.5]}


def test_slope_is_that_of_the_squared_error():
    rates = {"y": {"alpha": 0.7}}
    runs = [record("picard", y0=1 + m**-0.4, settings={"samples": m, "rates": rates}) for m in (10, 100, 1000)]
    (fit,) = fits(rows_of(runs, "method.samples"))
    assert (fit.slope, fit.bound) == pytest.approx((-0.8, -0.7))


def test_the_axes_choose_the_figures_and_stale_ones_go(tmp_path):
    runs = [record(dim=dim, y0=1.1) for dim in (6, 7, 8)]
    paths = build_report(runs, tmp_path, "x", axes=["problem.dim"])
    assert paths[:2] == [tmp_path / "report.html", tmp_path / "table.tex"]
    assert figures(tmp_path) == {f"{n}.{kind}" for n in ("errors", "estimates", "cost") for kind in ("pdf", "png")}
    before = {path: path.read_bytes() for path in paths}
    assert b"/Type3" not in before[tmp_path / "figures" / "cost.pdf"]

    (tmp_path / "figures" / "mine.png").touch()
    again = build_report(runs, tmp_path, "x", axes=["problem.dim"], hints={"figures": "cost"})
    assert figures(tmp_path) == {"cost.pdf", "cost.png", "mine.png"}
    assert all(path.read_bytes() == before[path] for path in again[1:])


@pytest.mark.parametrize(
    "runs",
    [
        [],
        [record(y0=math.nan, status="failed")],
        [record(y0=math.nan, status="diverged", trace=trace(1, 1e200, 1.7e308, math.nan))],
        [record(y0=0.0, reference=0.0, y0_ci_low=0.0, y0_ci_high=0.0)],
        [record(y0=1e300, status="not_converged", y0_ci_low=math.nan), record("newton", y0_ci_low=-math.inf)],
        [record("newton", problem="custom", reference=math.nan, iterates=np.ones(3))],
    ],
    ids=["empty", "failed", "diverged", "exact", "huge", "no reference"],
)
def test_awkward_results_still_get_a_report(tmp_path, runs):
    page, latex, *_ = build_report(runs, tmp_path, "x")
    assert all(run.status.replace("_", " ") in page.read_text() for run in runs)
    assert "nan" not in latex.read_text()


def test_a_large_sweep_keeps_a_small_page_that_shows_its_fault(tmp_path):
    runs = [record("newton", y0=1 + k / 1e4, constants={"a": k}) for k in range(3000)]
    runs[2500] = record("newton", y0=math.nan, constants={"a": 2500}, status="timeout")
    page, latex, *_ = build_report(runs, tmp_path, "x", axes=["problem.a"])
    table = page.read_text().partition('id="comparison"')[2].partition("</table>")[0]
    assert "a = 2500" in table and "timeout" in table and table.count("<tr>") == 301
    assert page.stat().st_size < 1e6
    assert latex.read_text().count("quadratic, d = 5") == 3000


def test_no_error_is_claimed_below_the_accuracy_of_the_reference(tmp_path):
    """The financial reference is good to 0.002. The first run is within that, and its interval stops just short."""
    common = {"problem": "financial", "reference": 8.0}
    close = record("newton", y0=8.0008, y0_ci_low=8.0005, runtime_s=1.25, **common)
    rows = rows_of([close, record("direct", y0=8.4, **common)])
    assert [[cell.text for cell in line[3:5]] for line in configurations(rows).lines] == [
        ["+0.4", "5.0e-02"],
        ["< 0.002", "< 2.5e-04"],
    ]
    assert lines_of(*cost(rows))["Newton"] == [[1.25, 0.002 / 8]]
    page = build_report([row.first for row in rows], tmp_path, "x", hints={"figures": "none"})[0].read_text()
    cards = " ".join(re.sub("<.*?>", " ", page.partition('class="scores">')[2].partition("<nav>")[0]).split())
    assert cards.startswith(
        "Direct 5% median error 0.5 s median time 0 of 1 intervals hold the truth "
        "Newton &lt; 0.025% median error 1.2 s median time 1 of 1 intervals hold the truth"
    )


def test_methods_have_one_order_and_their_marks_do_not_cover_each_other():
    runs = [record(method, dim=dim, y0=1.5) for dim in (6, 7, 8) for method in ("newton", "picard", "direct")]
    rows = rows_of(runs[:1] + runs[3:], "problem.dim")
    plots = [*errors(rows), *along_axis(rows), *cost(rows)]
    for plot in plots:
        assert [label.get_text() for label in plot.figure.legends[0].texts][:3] == ["Direct", "Picard", "Newton"]
    for plot in plots[:2]:
        plot.figure.draw_without_rendering()
        lines = [bar.lines[0] for bar in plot.figure.axes[0].containers]
        points = np.concatenate([line.get_transform().transform(line.get_xydata()) for line in lines])
        assert len(points) == 7 and pdist(points).min() * 72 / plot.figure.dpi > lines[0].get_markersize()
    boxes = [label.get_window_extent() for label in plots[2].figure.axes[0].texts]
    assert boxes and all(box.count_overlaps(boxes) == 1 for box in boxes)
