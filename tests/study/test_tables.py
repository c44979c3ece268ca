import numpy as np
import pandas as pd
import pytest

from lanolem.study.scoring import ranks, tables
from lanolem.study.scoring.figures import critical_differences, error_by_noise
from lanolem.study.scoring.formats import ResultTable, number, to_latex, to_markdown
from lanolem.study.scoring.runs import read_runs, write_runs

FAILED = np.nan
ERRORS = {
    "stlsq": [[1, 3], [1, 1], [5, 5], [FAILED, FAILED]],
    "miosr": [[0.1, FAILED], [1, 1], [4, 5], [FAILED, 1]],
    "oracle": [[0, 0]] * 4,
}


def test_first_places_share_ties_rank_failures_last_and_leave_out_the_oracle(make_runs):
    table = dict(tables.all_tables(make_runs(ERRORS)))["first_place_all"]
    counts = table.data.set_index("method")["coefficient_error"].to_dict()
    assert counts == {"stlsq": 1.5, "miosr": 1.5}


def test_the_appendix_gives_mean_and_deviation_with_the_best_in_bold(make_runs):
    text = to_markdown(tables.per_system(make_runs(ERRORS), "mse"))
    assert "| 5% | S00 | **2.00 ± 1.41** | 1 failed | 0 ± 0 |" in text
    assert "| 5% | S03 | 2 failed | 1 failed | 0 ± 0 |" in text


def test_summaries_count_a_failure_as_the_worst_fit(make_runs):
    built = dict(tables.all_tables(make_runs(ERRORS)))
    miosr = built["equations"].data.set_index("method").loc["miosr"]
    assert miosr["median_coefficient_error"] == 2.5  # of 0.1, 1, 1, 1, 4, 5, inf, inf
    assert miosr["systems_with_exact_terms"] == 0.5
    assert built["predictions"].data.set_index("method").loc["miosr", "median_mse_clean"] == 1.25
    assert built["failures"].data["reason"].tolist() == ["It diverged."] * 4


def test_losses_and_the_distance_to_the_oracle(make_runs):
    runs = make_runs({"lanolem_ode": [[1], [30]], "weak": [[2], [3]], "oracle": [[1], [1]]})
    assert tables.losses(runs).data.to_numpy().tolist() == [["S01", 0.05, "weak", 3, 30]]
    assert tables.oracle_distance(runs).data.to_numpy().tolist() == [[0.05, 15.5, 0.5, 0.5]]


@pytest.mark.parametrize(("n_systems", "expected"), [(6, [["a", "b", "c"]]), (7, [])])
def test_holm_correction_on_a_case_worked_by_hand(n_systems, expected):
    # A method that always wins has p = 2 / 2ⁿ, and Holm first multiplies it by the 3 pairs.
    base = np.arange(2.0, n_systems + 2)
    assert ranks.cliques(pd.DataFrame({"c": base**3, "a": base, "b": base**2})) == expected


def test_a_bar_joins_only_the_methods_that_do_not_differ():
    base = np.arange(1.0, 21)
    twin = base * (1 + 0.01 * (-1) ** np.arange(20))
    means = pd.DataFrame({"best": base / 9, "one": base, "twin": twin, "broken": np.inf})
    assert ranks.cliques(means) == [["one", "twin"]]
    assert ranks.mean_ranks(means).tolist() == [1, 2.5, 2.5, 4]


def test_figures_show_the_medians_and_the_ranks(make_runs):
    runs, methods, metrics = make_runs(ERRORS), ["stlsq", "miosr"], ["coefficient_error", "mse"]
    left, right = error_by_noise(runs, methods, metrics).axes
    assert [line.get_ydata()[0] for line in left.lines] == [4, 2.5]
    assert [line.get_ydata()[0] for line in right.lines] == [2, 1.25]
    diagram = critical_differences(runs, methods, metrics).axes[0]
    assert [text.get_text().strip() for text in diagram.texts] == ["STLSQ (1.50)", "(1.50) MIOSR"]


def test_names_stay_text_in_markdown_and_latex():
    cells = pd.DataFrame({"a_b": ["x|y *z* <b> 5% \\ x^2"]})
    table = ResultTable("50%", cells, cells)
    assert r"| x\|y \*z\* \<b> 5% \\ x^2 |" in to_markdown(table)
    latex = to_latex(table)
    assert r"a\_b \\" in latex
    assert r"5\% \textbackslash{} x\textasciicircum{}2 \\" in latex


def test_numbers_keep_three_digits():
    values = [0.17, 123.4, 12345, 1.2e-7, 1e10, 0, np.nan]
    texts = ["0.170", "123", "1.23e4", "1.20e-7", "1.00e10", "0", "–"]
    assert [number(value) for value in values] == texts


def test_the_file_of_runs_keeps_text_as_text_and_is_the_same_each_time(make_runs, tmp_path):
    runs = make_runs({"ssr": [[np.inf, FAILED, 0.1]]}).assign(system="NA")
    first, second = tmp_path / "first.csv.gz", tmp_path / "second.csv.gz"
    write_runs(runs, first)
    read = read_runs(first)
    write_runs(read, second)
    assert read.loc[0, ["system", "data_hash", "reason"]].tolist() == ["NA", "0012", ""]
    np.testing.assert_array_equal(read["mse"], [np.inf, np.nan, 0.1])
    assert first.read_bytes() == second.read_bytes()
