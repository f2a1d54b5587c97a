import contextlib
from typing import NamedTuple

import numpy as np
import pytest

from tests.traffic import SPEC
from trajax.data.windows import Needs
from trajax.dataset.blocks import Blocks
from trajax.dataset.pipeline import Position, training_steps
from trajax.dataset.workers import Workers
from trajax.errors import InputError


class Tracks(NamedTuple):
    targets: set[str]
    seen: set[str]


def blocks(data, fraction):
    return Blocks(
        data, SPEC, Needs(1, 1), slots=32, packs=2, seed=0, rotate=False, fraction=fraction
    )


def first_step(data, fraction):
    with contextlib.closing(Workers(1)) as workers:
        return next(training_steps(blocks(data, fraction), [Position()] * 2, slice(0, 2), workers))


def tracks(data, fraction):
    """Finds the tracks that are learned from, and all that are in their scenes."""
    found = Tracks(set(), set())
    for clip in range(data.total("train", "clips")):
        for scene in blocks(data, fraction).scenes(clip, lambda tick: tick % 10 == 0):
            found.targets.update(scene.track_ids[scene.target])
            found.seen.update(scene.track_ids)
    return found


def test_a_fraction_learns_from_that_share_of_the_tracks_and_keeps_the_others_as_context(data):
    quarter, half, whole = (tracks(data, fraction) for fraction in (0.25, 0.5, 1.0))
    assert quarter.targets < half.targets < half.seen <= whole.targets
    assert len(half.targets) / len(whole.targets) == pytest.approx(0.5, abs=0.2)


def test_the_batches_of_a_fraction_have_fewer_targets(data):
    def first_targets(fraction):
        step = first_step(data, fraction)
        return np.sum([batch.target for batch in step.batches])

    assert first_targets(0.25) < 0.6 * first_targets(1.0)


def test_a_fraction_that_leaves_no_track_is_refused(data):
    with pytest.raises(InputError, match="larger fraction"):
        first_step(data, 1e-6)
