from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caliop import CaliopError, Workspace

NOON = np.datetime64("2008-01-01T12:00:00")
AWKWARD = "<script>x</script> '); DROP TABLE views; -- =1+1 100% é"


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path)


def test_text_comes_back_as_it_was_written(workspace):
    workspace.reviews.add(AWKWARD, "page=maps", AWKWARD, AWKWARD, AWKWARD)
    reopened = Workspace(workspace.folder).reviews
    assert reopened.names() == [AWKWARD]
    (view,) = reopened.views(AWKWARD).itertuples()
    assert (view.title, view.note, view.author, view.query) == (*[AWKWARD] * 3, "page=maps")


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-4, 4)), max_size=4))
def test_moves_reorder_as_in_a_list(tmp_path_factory, moves):
    reviews = Workspace(tmp_path_factory.mktemp("moves")).reviews
    order = [reviews.add("a", "", "") for _ in range(4)]
    for at, by in moves:
        reviews.move(order[at], by)
        order.insert(max(at + by, 0), order.pop(at))
    order.append(reviews.add("a", "", ""))
    assert reviews.views("a").index.tolist() == order


def test_a_deleted_view_returns_to_its_place(workspace):
    reviews = workspace.reviews
    numbers = [reviews.add("a", "", title) for title in "xyz"]
    reviews.delete(numbers[1])
    assert reviews.views("a").title.tolist() == ["x", "z"]
    reviews.restore(numbers[1])
    assert reviews.views("a").title.tolist() == ["x", "y", "z"]


def test_people_writing_at_once_lose_nothing(workspace):
    shared = workspace.reviews.add("a", "", "shared", "draft", "first")

    def write(person):
        reviews = Workspace(workspace.folder).reviews
        reviews.edit(shared, "note", f"by {person}.", was="draft", author=person)
        reviews.add("a", "", person)

    people = [f"visitor {number}" for number in range(8)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(write, people))
    views = workspace.reviews.views("a")
    assert sorted(views.title) == ["shared", *people]
    assert sorted(views.note[shared].split("\n\n")) == [f"by {person}." for person in people]
    assert sorted(views.author[shared].split(", ")) == ["first", *people]


def test_a_review_is_not_renamed_onto_another(workspace):
    for name in "ab":
        workspace.reviews.add(name, "", "")
    with pytest.raises(CaliopError, match="named 'b' already"):
        workspace.reviews.rename("a", "b")
    assert workspace.reviews.rename("a", " c ") == "c"
    assert workspace.reviews.names() == ["b", "c"]


@pytest.mark.parametrize(("review", "note"), [(" ", ""), ("a", "x" * 20_001), ("a", None)])
def test_a_view_that_cannot_be_stored_is_refused(workspace, review, note):
    with pytest.raises(CaliopError):
        workspace.reviews.add(review, "", "title", note)
    assert workspace.reviews.names() == []


def test_marks_are_found_by_time_and_by_words(workspace):
    marks = workspace.marks
    assert marks.search("any").empty
    cirrus = marks.add((NOON + 30, NOON), (15, 12), "Thin Cirrus?", "visitor")
    marks.add((NOON + 600, NOON + 630), (0, 1), "100% stratus")
    assert marks.between(NOON + 20, NOON + 100).index.tolist() == [cirrus]
    found = marks.search("cirrus VISITOR 2008-01").loc[cirrus]
    assert (found.start, found.end, found.bottom, found.top) == (NOON, NOON + 30, 12, 15)
    assert marks.search("%").note.tolist() == ["100% stratus"]
