"""From a contact list and a file of tests to a ranked list and a picture.

The two files are made up here, from a simulated outbreak, so that the answer can be checked.
"""

import csv
from datetime import date, timedelta

import networkx as nx
import numpy as np

import cvmgraph as cvm

PEOPLE, DAYS, SOURCE = 60, 10, "p17"
RATES = {"infection": 0.5, "recovery": 0.1}
SENSITIVITY, SPECIFICITY = 0.9, 0.99


def day(step: int) -> date:
    return date(2024, 3, 1) + timedelta(step)


def write(path: str, header: list[str], rows: list[tuple[object, ...]]) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def make_up_files() -> cvm.Trajectory:
    """Friends meet on half the days, and each day a fifth of the people take a test."""
    random = np.random.default_rng(1)
    friends = nx.connected_watts_strogatz_graph(PEOPLE, 4, 0.3, seed=1).edges
    met = [(day(t), f"p{i}", f"p{j}") for t in range(DAYS) for i, j in friends]
    write("contacts.csv", ["date", "source", "target"], [x for x in met if random.random() < 0.5])
    contacts = cvm.read_network("contacts.csv", step_length=timedelta(days=1), directed=False)
    truth = cvm.simulate(cvm.SIR(contacts, **RATES), steps=DAYS, initial={SOURCE}, runs=1, seed=1)
    tests = []
    for step in range(1, DAYS + 1):
        for column in random.choice(PEOPLE, PEOPLE // 5, replace=False):
            chance = SENSITIVITY if truth.probability("I")[step, column] else 1 - SPECIFICITY
            result = "positive" if random.random() < chance else "negative"
            tests.append((truth.nodes[column], day(step), result))
    write("tests.csv", ["person", "date", "result"], tests)
    return truth


truth = make_up_files()

contacts = cvm.read_network("contacts.csv", step_length=timedelta(days=1), directed=False)
model = cvm.SIR(contacts, **RATES, spontaneous=1e-5)
tests = cvm.read_observations("tests.csv", model, sensitivity=SENSITIVITY, specificity=SPECIFICITY)
start = {"S": 1 - 1 / PEOPLE, "I": 1 / PEOPLE}
run = cvm.posterior(model, cvm.pair(), steps=DAYS, initial=start, observations=tests)

print(f"The likeliest sources, given {len(tests)} tests; the true one is {SOURCE}")
for node, chance in run.sources()[:5]:
    print(f"  {node:4}{chance:6.2f}")
print(f"The likeliest to be infected on {day(DAYS)}, and whether they are")
today = run.probability("I")[DAYS]
for column in np.argsort(-today)[:10]:
    infected = truth.probability("I")[DAYS, column]
    print(f"  {run.nodes[column]:4}{today[column]:6.2f}  {'yes' if infected else 'no'}")
cvm.plot(run, network=model, time=DAYS, state="I").figure.savefig("outbreak.png", dpi=150)
