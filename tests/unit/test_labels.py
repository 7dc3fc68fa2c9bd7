"""Labelled tables as people save them, and how they are paired."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import paretoq
from paretoq.problems.algebraic.tables.files import read_table
from paretoq.problems.algebraic.tables.table import TableFile
from paretoq.problems.radiotherapy.cases.store import CaseStore
from paretoq.study.reading import load_study, with_files_read
from tests.support import ROOT, shared

ASSETS = ["Bonds", "Gold", "Shares"]
MU = pd.Series([0.03, 0.05, 0.09], ASSETS)
S = pd.DataFrame([[25, 1, 2], [1, 225, 3], [2, 3, 400]], ASSETS, ASSETS) / 1e4
PLANTS = "plant,cost,co2\nKöln,1200.5,0.25\nUnit 2,80,0.1\nC,7,3\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_table(path, lambda _: None, TableFile(file="t.csv", **options))


def portfolio(mu=MU, covariance=S, labels="mu", gain="mu @ w", **more):
    problem = {
        "variables": [{"name": "w", "labels": labels, "lower": 0} | more],
        "parameters": {"mu": mu, "S": covariance},
        "objectives": [
            {"name": "return", "maximize": gain},
            {"name": "variance", "minimize": "quad_form(w, S)"},
        ],
        "constraints": ["sum(w) == 1"],
    }
    return {"problem": problem}


def plan(study):
    return load_study(study, CaseStore())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLANTS, "utf-8-sig"),
        (PLANTS.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (PLANTS.replace(",", ";").replace(".", ","), "cp1252"),
        ("sep=|\n" + PLANTS.replace(",", "|"), "utf-8"),
        ("".join(f'"{line}"\n'.replace(",", '","') for line in PLANTS.splitlines()), "utf-8"),
        ("Plants, 2024\n\n" + PLANTS + "\nSource: a survey, 2023\n", "utf-8"),
        ("2024 plants,,\n,,\n" + PLANTS + "Total,1287.5,3.35\n,,\n", "utf-8"),
        (PLANTS + "Sum,1288,\nAverage,429.17,1.12\n", "utf-8"),
        (PLANTS + ",1287.5,3.35\n", "utf-8"),
        (PLANTS.replace("co2\n", "co2\n,EUR,t/MWh\n"), "utf-8"),
        (PLANTS.replace("plant,", ""), "utf-8"),
        ("".join(f",{line},\n" for line in PLANTS.splitlines()), "utf-8"),
        (",plant,cost,co2\n0,Köln,1200.5,0.25\n1,Unit 2,80,0.1\n2,C,7,3", "utf-8"),
        ('plant,fuel,cost,co2\nKöln,gas,"$1,200.50",25%\nUnit 2,oil,$80,10%\nC,,$7,300%', "utf-8"),
        ("plant,cost,co2,Total\nKöln,1200.5,0.25,1200.75\nUnit 2,80,0.1,80.1\nC,7,3,10", "utf-8"),
        ('plant cost co2\nKöln 1200.5 0.25\n"Unit 2" 80 0.1\nC 7 3', "utf-8"),
        ("|plant|cost|co2|\n|-|-|-|\n|Köln|1200.5|0.25|\n|Unit 2|80|0.1|\n|C|7|3|", "utf-8"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    table = read(tmp_path, text, encoding)
    assert table.values.tolist() == [[1200.5, 0.25], [80, 0.1], [7, 3]]
    assert table.labels == [["Köln", "Unit 2", "C"], ["cost", "co2"]]


@pytest.mark.parametrize(
    ("text", "options", "values", "labels"),
    [
        (
            PLANTS.replace("0.1", "n/a"),
            {"column": "Cost"},
            [1200.5, 80, 7],
            ["Köln", "Unit 2", "C"],
        ),
        (PLANTS, {"row": "C"}, [7, 3], ["cost", "co2"]),
        ("id,cost\n7,1.5\n3,2", {"labels": "id"}, [1.5, 2], ["7", "3"]),
        (",a,b\nreturn,1.5,2", {}, [1.5, 2], ["a", "b"]),
        ("name,x\nBP,1\nShell,2\nTotal,4", {}, [1, 2, 4], ["BP", "Shell", "Total"]),
        ("id,A,7203\n7203,1,2\nA,3,4", {}, [[1, 2], [3, 4]], ["A", "7203"]),
        ("site,2023,2024\na,1,2\nb,3,4", {}, [[1, 2], [3, 4]], ["2023", "2024"]),
        ("site,10,20\na,1,2", {"header": True}, [1, 2], ["10", "20"]),
        ('a,"b\nc"\n1.5,2', {}, [1.5, 2], ["a", "b c"]),
    ],
)
def test_labels_and_options(tmp_path, text, options, values, labels):
    table = read(tmp_path, text, **options)
    assert (table.values.tolist(), table.labels[-1]) == (values, labels)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLANTS.replace("Unit 2", "Unit 1, 2"), "needs quotes"),
        (PLANTS.replace("1200.5,0.25", ","), "line 2: the row 'Köln' has no figures"),
        (PLANTS.replace("7,3", ","), "line 4: column 2 is empty"),
        (PLANTS.replace("1200.5", "tbd"), "line 2: column 2 holds 'tbd'"),
        (PLANTS.replace("80", "(80)"), "with a minus sign"),
        ("a,b\n1.5,2\nx,3\n2.5,4", "line 3: column 1 holds 'x'"),
    ],
)
def test_a_slip_is_named(tmp_path, text, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "values", "labels"),
    [
        ("quoted-label", [[1200.5, 0.25], [2500.25, 0.1]], ["Springfield, north", "Unit 1, 2"]),
        ("dated", [[0.004, 0.03], [-0.002, -0.04]], ["2020-01-31", "2020-02-29"]),
        ("numeric-label", [0.16, 0.03, 0.09], ["ABC", "7203", "XYZ"]),
        ("percent", [0.03, 0.055], ["Bonds", "Gold"]),
        ("cp1252", [12.5, 9.75], ["München", "Köln"]),
    ],
)
def test_tables_that_were_refused(name, values, labels):
    table = read_table(shared("faults") / "tables" / f"{name}.csv", lambda _: None)
    assert (table.values.tolist(), table.labels[0]) == (values, labels)


def test_misordered_tables_are_paired_by_label():
    result = paretoq.solve(shared("faults") / "misordered.yaml", workers=0)
    ends = result.f[np.argsort(result.f[:, 0])[[0, -1]]]
    assert ends == pytest.approx(np.array([[0.035089, 0.002130], [0.09, 0.04]]), abs=2e-5)
    assert "'w' has no labels" in result.warnings[0]


def test_any_order_gives_the_same_plan(tmp_path):
    shuffled = S.iloc[[2, 0, 1], [1, 2, 0]]
    shuffled.to_csv(tmp_path / "s.csv")
    clean = plan(portfolio())
    for form in (shuffled, shuffled.T.to_dict(), {"file": tmp_path / "s.csv"}):
        assert plan(portfolio(covariance=form)) == clean
        assert with_files_read(portfolio(covariance=form), CaseStore(), plan) == clean
    assert plan(portfolio(MU[::-1].to_dict(), shuffled, ASSETS)) == clean
    assert plan(portfolio(MU[::-1].reset_index(), labels="S")) == clean
    assert not clean.warnings
    given = portfolio(covariance=sparse.coo_array(shuffled.to_numpy()))
    given["problem"]["labels"] = {"S": [list(shuffled.index), list(shuffled.columns)]}
    assert (plan(given).study.problem.parameters["S"].array().toarray() == S).all(axis=None)


def test_labels_reach_the_result(tmp_path):
    study = portfolio(covariance=S[::-1], gain="mu @ w - 0 * S[Gold, 'Bonds']")
    study["problem"]["constraints"].append("w['Shares'] <= 0.5")
    result = paretoq.solve(study, workers=0, out=tmp_path)
    frame = pd.read_csv(io.StringIO(paretoq.Result.load(tmp_path).to_csv()))
    weights = frame[[f"w[{name}]" for name in ASSETS]].to_numpy()
    assert weights @ MU.to_numpy() == pytest.approx(result.to_dataframe()["return"].to_numpy())
    assert weights[:, 2].max() == pytest.approx(0.5, abs=1e-6)
    assert isinstance(result.points[0].x["w"], list)


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        (portfolio(MU.rename({"Gold": "Glod"})[::-1]), "is 'Gold' meant to be 'Glod'"),
        (portfolio(MU[:2]), "only S.rows has 'Shares'"),
        (portfolio(MU.set_axis(["Gold", "Gold", "Shares"]), labels="S"), "'Gold' 2 times"),
        (portfolio(labels="muu"), "did you mean 'mu'"),
        (portfolio(list(MU)), "'mu' has no labels"),
        (portfolio(gain="w['Gould']"), "no label 'Gould'; did you mean 'Gold'"),
        (portfolio(MU.replace(0.05, np.nan)), "nan in row 'Gold'"),
        (portfolio(upper=MU), "the 'upper' of 'w' has labels"),
        (portfolio(size=4), "needs one entry per element"),
    ],
)
def test_labels_that_do_not_match_are_named(study, cause):
    with pytest.raises(paretoq.InputError, match=cause):
        plan(study)


def test_labels_that_nearly_match_get_a_warning():
    loose = plan(portfolio(MU.rename(str.upper)[::-1], labels="S"))
    assert loose.study == plan(portfolio()).study and "is taken for" in loose.warnings[0]
    assert "by position" in plan(portfolio(MU.rename({"Gold": "Gold ETF"}))).warnings[0]
    assert not plan(portfolio(MU.set_axis(["a", "b", "c"]))).warnings


def test_the_formulas_tell_which_labels_of_a_matrix_are_meant():
    cost = pd.DataFrame([[1, 2, 3], [4, 5, 6]], ["Rome", "Oslo"], ["Rome", "Bern", "Riga"])

    def labels(text, given="cost"):
        objectives = [{"name": "a", "minimize": text}, {"name": "b", "minimize": "sum(x)"}]
        problem = {"variables": [{"name": "x", "labels": given}], "parameters": {"cost": cost}}
        found = plan({"problem": problem | {"objectives": objectives}})
        return found.study.problem.variable_labels["x"]

    rows, columns = list(cost.index), list(cost.columns)
    assert labels("sum(cost * x)") == [rows, columns]
    assert labels("max(cost @ x)") == labels("max(x)", "cost.columns") == [columns]
    assert labels("cost['Bern'] @ x") == [rows]
    with pytest.raises(paretoq.InputError, match=r"write cost\.rows or"):
        labels("max(x)")


def test_the_example():
    frame = paretoq.solve(ROOT / "examples/tables/portfolio.yaml", workers=0).to_dataframe()
    bonds, gold, shares = (frame[f"w[{name}]"] for name in ASSETS)
    variance = 0.0025 * bonds**2 + 0.0225 * gold**2 + 0.04 * shares**2
    variance += shares * (0.002 * bonds - 0.006 * gold)
    assert list(frame["variance"]) == pytest.approx(list(variance))
    assert gold.max() == pytest.approx(0.25, abs=1e-4)


@pytest.mark.parametrize(
    ("texts", "is_aligned", "warning"),
    [
        (("a @ [x, y, k]", "b @ [x,y,k]"), True, None),
        (("a[k] + x", "b[k] + y"), True, "counted in the order of a"),
        (("a[0] * x + k", "b[2] * y"), False, "numbers index each as it stands"),
        (("a @ [x, y, k]", "b @ [k, y, x]"), False, None),
    ],
)
def test_only_what_is_paired_is_rearranged(texts, is_aligned, warning):
    variables = [{"name": "x"}, {"name": "y"}, {"name": "k", "type": "binary"}]
    objectives = [{"name": text, "minimize": text} for text in texts]
    problem = {"variables": variables, "parameters": {"a": MU, "b": MU[::-1]}}
    found = plan({"problem": problem | {"objectives": objectives}})
    assert found.study.problem.parameters["b"] == list(MU if is_aligned else MU[::-1])
    assert [warning in each for each in found.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("text", ["Table 1,\n1.5,2,\n3,4,", ",a\nkg,m\n1.5,2\n3,4"])
def test_headings_take_no_column_of_figures(tmp_path, text):
    assert read(tmp_path, text).values.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (",a,b\n1.5,2,3", [1.5, 2, 3]),
        (";a;\n4;8;\n6;7;", [[4, 8], [6, 7]]),
        (",,a\n,1,0\n,4,6", [[1, 0], [4, 6]]),
        (",a,\n461,1,9\n767,6,3", [[1, 9], [6, 3]]),
        ("Costs; all\n\n;kg\n2.11;5.46\n0.54;6.57", [5.46, 6.57]),
        (",Plan for 2024\n,2\n,7", [2, 7]),
        ("-----;\na;b;\n1;2;", [1, 2]),
        ("a,2000,\nb,2100,\n\nc,1950,", [2000, 2100, 1950]),
        ("mean,2\nlow,1\nhigh,3", [2, 1, 3]),
        ("a,b,Total\n1,2,3\n4,5,6", [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_tables_read_as_in_the_first_release(tmp_path, text, values):
    assert read(tmp_path, text).values.tolist() == values


def test_the_index_of_a_single_row_is_no_figure(tmp_path):
    assert read(tmp_path, MU.to_frame().T.to_csv()).values.tolist() == list(MU)


@pytest.mark.parametrize("left_out", ["index", "header"])
def test_a_covariance_with_labels_on_one_side(tmp_path, left_out):
    S.iloc[[2, 0, 1], [2, 0, 1]].to_csv(tmp_path / "s.csv", **{left_out: False})
    assert plan(portfolio(covariance={"file": tmp_path / "s.csv"})) == plan(portfolio())


def test_the_count_of_pandas_pairs_with_itself_in_another_order():
    shuffled = pd.DataFrame(S.to_numpy()).iloc[[2, 0, 1], [1, 2, 0]]
    found = plan(portfolio(MU.reset_index(drop=True), shuffled))
    assert found.study.problem.parameters == plan(portfolio()).study.problem.parameters


@pytest.mark.parametrize("second", [[2030, 2040], ["north", "south"]])
def test_an_index_of_two_levels_has_the_same_labels_in_a_file(tmp_path, second):
    index = pd.MultiIndex.from_product([["coal", "gas"], second], names=["fuel", "case"])
    frame = pd.DataFrame({"cost": [1, 2, 3, 4], "co2": [4.5, 3.5, 2.5, 1.5]}, index)
    table = read(tmp_path, frame.to_csv(), column="cost")
    assert table.labels == [[f"{fuel},{case}" for fuel, case in index]]
    assert table.values.tolist() == [1, 2, 3, 4]
