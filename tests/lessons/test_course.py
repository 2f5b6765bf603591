"""Each assignment can be done, and the marker believes only what OpenDSS gives."""

import json

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import workbench as wb
from tests.lessons.helpers import NOTEBOOKS, cells
from workbench import cli, course

WORKED = {
    "compensation": """
def smallest_kvar(lowest_pu, target_pu):
    older, newer = 0, 500
    while abs(newer - older) > 0.01:
        slope = (lowest_pu(newer) - lowest_pu(older)) / (newer - older)
        older, newer = newer, newer + (target_pu - lowest_pu(newer)) / slope
    return newer
""",
    "hosting": """
def fitness(sizes_kw):
    past_pu = np.maximum(plants.solve(sizes_kw).vmax_pu - 1.05, 0)
    return np.nan_to_num(sizes_kw.sum(axis=1) - 1e7 * past_pu, nan=-1e9)

def new_velocity(velocity, x, own_best, swarm_best, rng):
    r1, r2 = rng.random((2, *x.shape))
    return 0.7 * velocity + 1.5 * r1 * (own_best - x) + 1.5 * r2 * (swarm_best - x)
""",
    "unbalance": """
def select(population, costs):
    return population[min(random.sample(range(100), 2), key=lambda one: costs[one])]

def crossover(mother, father):
    return [random.choice(pair) for pair in zip(mother, father)]

def mutate(child):
    return [random.randrange(n) if random.random() < 0.2 else g for g, n in zip(child, choices)]
""",
    "savings": """
def net_value(figures):
    annuity = sum((1 + given["discount_rate"]) ** -year for year in range(1, given["years"] + 1))
    yearly = 365 * given["price_per_kwh"] * (base_kwh - figures.daily_loss_kwh)
    return annuity * yearly - figures.cost
""",
    "reconfiguration": """
def exchanged(opened):
    for at in [*range(5)] * 2:
        loop = [opened[at], *loop_of(opened[at], opened)]
        opened = min(([*opened[:at], one, *opened[at + 1 :]] for one in loop), key=loss_kw)
    return opened
""",
    "time": """
def dispatch_kw(demand_kw, most_kw, most_kwh, efficiency):
    levels = np.arange(0, 5000.0)[:, None]
    cut, fill = (np.clip(way * (demand_kw - levels), 0, most_kw) for way in (1, -1))
    cut = cut[cut.sum(axis=1) <= most_kwh * efficiency**0.5][0]
    fill = fill[fill.sum(axis=1) * efficiency >= cut.sum()][0]
    return cut - fill * cut.sum() / (fill.sum() * efficiency)
""",
    "works": """
import itertools

def cheapest(options, vmin_pu):
    plan = {}
    streets = {"river": ["school", "ford"], "hill": ["clinic", "orchard", "farm"]}
    for transformer, lines in streets.items():
        picks = itertools.product(*([None, *options[line]] for line in lines))
        plans = [{k: v for k, v in zip(lines, pick) if v} | {transformer: 0.95} for pick in picks]
        for works in sorted(plans, key=lambda works: course.with_works(case, works)[1]):
            if tried(works)[0].vmin_pu[lines].min() >= vmin_pu:
                plan |= works
                break
    return plan
""",
}


def done(name, student, part=None):
    """Runs an assignment's cells, with this in place of its missing part."""
    (path,) = (one for one in NOTEBOOKS if one.match(f"assignment_?_{name}.ipynb"))
    setup, stub, rest = (cell.source for cell in cells(path, "code"))
    assert "your code goes here" in stub
    with plt.rc_context(), pd.option_context("display.max_columns", 20, "display.max_colwidth", 50):
        exec(
            "\n".join([setup.replace("STUDENT = 0", f"STUDENT = {student}"), part or stub, rest]),
            {},
        )
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKED)
def test_a_worked_answer_gets_its_marks_and_the_starter_does_not(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done(name, 20261234)
    done(name, 20261234, WORKED[name])
    starter, worked = course.mark(tmp_path).itertuples()
    assert starter.mark < 5 and worked.mark >= 9, (starter, worked)
    assert worked.value == pytest.approx(worked.reference, rel=0.1)
    assert "another file" in worked.note


def test_each_student_has_a_case_of_their_own_and_always_the_same():
    losses = [course.case("reconfiguration", n).feeder.solve().loss_kw for n in (1, 2, 1)]
    assert losses[0] == losses[2] != losses[1]
    with pytest.raises(wb.InputError, match="hosting"):
        course.case("hostin", 1)


@pytest.mark.thorough
def test_the_marker_runs_no_code_and_names_what_it_cannot_mark(tmp_path, capsys):
    case = course.case("compensation", 7)
    exact = wb.compensate(case.feeder, at=case.given["bus"]).total_kvar
    for answer in (exact, 1.25 * exact, 0.9 * exact):
        course.hand_in(case, answer, tmp_path)
    handed = json.loads((tmp_path / "compensation_7_1.json").read_text())
    others = {
        "d_claims": handed | {"answer": 1, "mark": 10, "feasible": True},
        "e_code": handed | {"answer": "__import__('os').abort()"},
        "f_command": handed | {"assignment": "works", "answer": {"hill": "1\nClear"}},
        "g_meshed": handed | {"assignment": "reconfiguration", "answer": ["7"]},
        "h_endless": handed | {"assignment": "time", "answer": [100] * 24},
        "i_form": handed | {"assignment": "savings", "answer": 3},
        "j_list": [1],
    }
    for name, content in others.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    (tmp_path / "k_cut.json").write_text('{"format')

    assert cli.main(["mark", str(tmp_path), "--csv", str(tmp_path / "marks.csv")]) == 0
    marks = pd.read_csv(tmp_path / "marks.csv")
    assert list(marks["mark"][:9]) == [10, 8, *[0] * 7] and marks["mark"][9:].isna().all()
    assert marks.note[9:].str.contains("not written by an assignment").all()
    assert "compensation_7_2.json" in capsys.readouterr().out
    assert cli.main(["mark", str(tmp_path), "--csv", str(tmp_path / "marks.csv")]) == 2
    assert cli.main(["mark", str(tmp_path / "nowhere")]) == 2
