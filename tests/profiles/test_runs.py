import numpy as np

from caliop.profiles.runs import Runs

LABELS = np.array([[1, 1, 0, 2, 3], [0, 0, 0, 0, 0], [0, 4, 4, 4, 4]])


def test_runs_end_where_the_label_changes():
    runs = Runs.of(LABELS)
    assert np.transpose(runs).tolist() == [[0, 0, 2], [0, 3, 4], [0, 4, 5], [2, 1, 5]]
    assert runs.sums(LABELS).tolist() == [2, 2, 3, 16]


def test_a_table_keeps_the_highest_runs():
    runs = Runs.of(LABELS)
    assert runs.table(runs.first, (3, 2), -1).tolist() == [[0, 3], [-1, -1], [1, -1]]
