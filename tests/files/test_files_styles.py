"""However one table is saved, it reads as the clean one or is refused. It never comes out in another order."""

import random

import pytest
from numpy.testing import assert_array_equal

from jaxmatch.files import load_pair
from tests.files import styles


def check(folder, x_style, y_style):
    styles.save(folder / "x", styles.X, True, **x_style)
    styles.save(folder / "y", styles.Y, False, **y_style)
    pair = load_pair(folder / "x", folder / "y")
    # Numbered channels come in the order of their numbers.
    columns = (styles.PLAIN | ({} if x_style.get("long") == "numbers" else x_style))["columns"]
    assert_array_equal(pair.x, styles.X[:, columns])
    assert_array_equal(pair.y, styles.Y[:, columns])
    if pair.times is not None and pair.times.dtype.kind == "M":
        assert_array_equal(pair.times - pair.times[0], styles.TIMES - styles.TIMES[0])


@pytest.mark.parametrize("name", styles.CHOICES)
def test_each_style_by_itself_is_read(tmp_path, name):
    for choice in styles.CHOICES[name]:
        check(tmp_path, {name: choice, "newest_first": True}, {})
        check(tmp_path, {}, {name: choice, "columns": [3, 2, 0, 1]})


def test_random_combinations_give_the_clean_table_or_one_line(tmp_path):
    refusals = []
    for seed in range(80):
        rng = random.Random(seed)
        try:
            check(tmp_path, *({name: rng.choice(each) for name, each in styles.CHOICES.items()} for _ in "xy"))
        except ValueError as error:
            refusals.append(str(error))
    assert all("--" in refusal and "\n" not in refusal for refusal in refusals)
    assert len(refusals) < 8
