import dataclasses
import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.runs import entry_of, prepared
from tests.traffic import SPEC, clock, crossroads, recording, track, traffic
from trajax import files
from trajax.data.windows import Needs, WindowSpec
from trajax.dataset import joining
from trajax.dataset.prepared import PreparedData
from trajax.dataset.preparing import prepare
from trajax.dataset.shards import Settings
from trajax.dataset.splits import SPLITS
from trajax.errors import InputError
from trajax.scene.signals import Signals


def frames(data, split):
    return {
        (clip.recording, round(time_s, 3))
        for clip in data.clips(split)
        for time_s in clip.rows.time_s
    }


def placements(data):
    return {one["name"]: [shard["split"] for shard in one["shards"]] for one in data.recordings}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def many(count):
    return [traffic(seed, duration_s=12, name=f"r{seed}") for seed in range(count)]


def test_one_recording_is_cut_into_blocks_with_gaps(data):
    train, val, test = ([time_s for _, time_s in frames(data, split)] for split in SPLITS)
    assert max(train) + 2 < min(val) < max(val) + 2 < min(test)
    assert len(train) / (len(train) + len(val) + len(test)) == pytest.approx(0.7, abs=0.01)


def test_many_recordings_are_split_whole_and_groups_stay_together(tmp_path):
    entries = [
        entry_of(one, tmp_path / "source", group=f"g{n // 2}") for n, one in enumerate(many(14))
    ]
    placed = list(placements(prepare(entries, tmp_path / "data")).values())
    assert placed[0::2] == placed[1::2]
    assert sorted(placed[0::2]) == [["test"]] + [["train"]] * 5 + [["val"]]


def test_official_splits_are_kept_and_validation_comes_out_of_training(tmp_path):
    entries = [
        entry_of(one, tmp_path / "source", split="train" if n else "test")
        for n, one in enumerate(many(7))
    ]
    placed = list(placements(prepare(entries, tmp_path / "data")).values())
    assert placed[0] == ["test"]
    assert sorted(placed[1:]) == [["train"]] * 5 + [["val"]]


def test_new_recordings_are_added_without_moving_or_reading_the_old(tmp_path):
    entries = [entry_of(one, tmp_path / "source") for one in many(9)]
    before = placements(prepare(entries[3:], tmp_path / "data"))
    unreadable = [dataclasses.replace(entry, load=None) for entry in entries[3:]]
    data = prepare(entries[:3] + unreadable, tmp_path / "data")
    assert placements(data).items() > before.items()
    names = {name for split in SPLITS for name, _ in frames(data, split)}
    assert names == {f"r{n}" for n in range(9)}


def test_a_failed_run_leaves_the_data_intact_and_the_next_redoes_only_the_rest(tmp_path):
    def fail():
        raise InputError("r7", "broken", "Mend it")

    entries = [entry_of(one, tmp_path / "source") for one in many(8)]
    out = tmp_path / "data"
    prepare(entries[:6], out)
    before = contents(out)
    with pytest.raises(InputError, match="broken"):
        prepare([*entries[:7], dataclasses.replace(entries[7], load=fail)], out)
    assert contents(out) == before
    reused = []
    prepare(entries, out, on_recording=reused.append)
    assert reused == [True] * 7 + [False]


def test_other_data_is_never_overwritten(tmp_path):
    first, second = many(2)
    prepared(tmp_path, first)
    with pytest.raises(InputError, match="recordings that this source lacks"):
        prepared(tmp_path, second)
    with pytest.raises(InputError, match="other settings"):
        prepared(tmp_path, first, settings=Settings(horizon_s=1.0))
    with pytest.raises(InputError, match="holds other files"):
        prepare([entry_of(first, tmp_path / "source")], tmp_path / "source")


def test_tracks_that_are_all_too_short_give_both_lengths(tmp_path):
    message = r"lasts 4\.0 s .* takes 5 s \(2 s of history and 3 s of horizon\)"
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, recording(track("a", clock(0, 4), 0.0)))
    assert not (tmp_path / "data" / "manifest.json").exists()


def test_a_window_that_the_data_cannot_serve_is_refused(data):
    with pytest.raises(InputError, match=r"lasts 8\.0 s, and a window takes 10 s"):
        data.check("train", WindowSpec(10.0, 50, 50), Needs(50, 50))
    with pytest.raises(InputError, match="--horizon_s=7"):
        data.check("train", WindowSpec(10.0, 5, 70), Needs(5, 70))


def test_records_keep_rows_signals_routes_and_targets(tmp_path):
    time_s = clock(0, 6) + 1.7e9
    signals = Signals(("north",), time_s[:1], np.array([0]), np.array([3]), time_s[-1:])
    one = recording(
        track("007", time_s, 500000.123456, 5400000.654321, "bus"),
        signals=signals,
        routes={"007": ("east",)},
        targets=(("007", time_s[20]),),
        road_map=crossroads(),
    )
    data = prepared(tmp_path, one)
    (clip,) = data.clips("all")
    assert clip.rows.track_ids.tolist() == ["007"]
    assert clip.routes == one.routes
    assert clip.targets == one.targets
    assert clip.rows.time_s.tolist() == time_s.tolist()
    assert clip.rows.xy[0].tolist() == [500000.123456, 5400000.654321]
    assert clip.signals.remaining_at(time_s[10:11]).item() == 5
    np.testing.assert_array_equal(data.road_map(clip.map_key).segments, crossroads().segments)


def test_tfds_opens_the_records(data):
    import tensorflow_datasets as tfds

    builder = tfds.builder_from_directory(data.folder)
    examples = list(tfds.as_numpy(builder.as_dataset(split="train")))
    assert len(examples) == builder.info.splits["train"].num_examples == 3
    np.testing.assert_array_equal(examples[0]["xy"], next(data.clips("train")).rows.xy)


def record_files(data):
    return {path.name: path.read_bytes() for path in Path(data.folder).glob("*.tfrecord-*")}


def positions(data):
    return [(clip.recording, clip.rows.xy.tobytes()) for clip in data.clips("all")]


def test_small_recordings_share_a_file_and_opening_asks_once_for_it(tmp_path, monkeypatch):
    data = prepared(tmp_path, *many(14))
    assert sorted(record_files(data)) == [f"trajax-{one}.tfrecord-00000" for one in sorted(SPLITS)]
    size_of = mock.Mock(wraps=files.size_of)
    monkeypatch.setattr(files, "size_of", size_of)
    data.check("train", SPEC, Needs(1, 1))
    assert (size_of.call_count, len(data.shards("train"))) == (1, 10)


def test_the_size_of_files_changes_neither_clips_nor_fingerprint(tmp_path, monkeypatch):
    import tensorflow_datasets as tfds

    entries = [entry_of(one, tmp_path / "source") for one in many(14)]
    unreadable = [dataclasses.replace(entry, load=None) for entry in entries]
    monkeypatch.setattr(joining, "FILE_BYTES", 1)
    apart = prepare(entries, tmp_path / "data")
    expected = positions(apart)
    assert len(record_files(apart)) == 14

    monkeypatch.setattr(joining, "FILE_BYTES", 3 * apart.greatest("all", "bytes"))
    joined = prepare(unreadable, tmp_path / "data")
    assert 3 < len(record_files(joined)) <= 6
    assert max(map(len, record_files(joined).values())) <= joining.FILE_BYTES
    assert (positions(joined), joined.fingerprint) == (expected, apart.fingerprint)
    last = tfds.builder_from_directory(joined.folder).as_dataset(split="train[-4:]")
    names = {example["recording"].decode() for example in tfds.as_numpy(last)}
    assert names == {clip.recording for clip in list(joined.clips("train"))[-4:]}


def test_a_changed_recording_replaces_its_part_of_a_file(tmp_path):
    entries = [entry_of(one, tmp_path / "source", split="test") for one in many(3)]
    before = positions(prepare(entries, tmp_path / "data"))
    longer = traffic(1, duration_s=20, name="r1")
    first, _, last = (dataclasses.replace(entry, load=None) for entry in entries)
    changed = entry_of(longer, tmp_path / "later", split="test")
    after = positions(prepare([first, changed, last], tmp_path / "data"))
    assert after == [before[0], *positions(prepare([changed], tmp_path / "alone")), before[2]]


def test_damage_is_not_copied_into_a_new_file(tmp_path):
    entries = [entry_of(one, tmp_path / "source", split="test") for one in many(3)]
    prepare(entries[:2], tmp_path / "data")
    path = tmp_path / "data" / "trajax-test.tfrecord-00000"
    path.write_bytes(with_a_flipped_bit(path.read_bytes()))
    with pytest.raises(InputError, match=f"{path.name}: a record is damaged"):
        prepare(entries, tmp_path / "data")
    path.unlink()
    assert len(positions(prepare(entries, tmp_path / "data"))) == 3


def test_a_run_that_stops_before_its_manifest_is_finished_by_the_next(tmp_path, monkeypatch):
    entries = [entry_of(one, tmp_path / "source", split="test") for one in many(3)]
    prepare(entries[:2], tmp_path / "data")
    write_json = files.write_json

    def stop_at_the_manifest(path, document, **options):
        if path.name == "manifest.json":
            raise KeyboardInterrupt
        write_json(path, document, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(files, "write_json", stop_at_the_manifest)
        prepare(entries, tmp_path / "data")
    finished = prepare(entries, tmp_path / "data")
    assert record_files(finished) == record_files(prepare(entries, tmp_path / "unbroken"))


def test_tfds_is_given_no_made_up_homepage(data):
    import tensorflow_datasets as tfds

    assert "tensorflow.org" not in tfds.builder_from_directory(data.folder).info.homepage


def truncated(content):
    return content[:-9]


def with_a_flipped_bit(content):
    return content[:900] + bytes([content[900] ^ 1]) + content[901:]


@pytest.mark.parametrize("damage", [truncated, with_a_flipped_bit])
def test_a_damaged_record_is_named_and_its_remedy_works(tmp_path, damage):
    recordings = many(6)
    data = prepared(tmp_path, *recordings)
    path = tmp_path / "data" / data.shards("train")[1]["file"]
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    with pytest.raises(InputError, match=f"{path.name}: .*damaged"):
        data.check("train", SPEC, Needs(1, 1))
        list(data.clips("train", seed=1))
    path.unlink()
    prepared(tmp_path, *recordings)
    assert path.read_bytes() == whole


def test_a_changed_map_or_a_later_format_is_refused(tmp_path):
    data = prepared(tmp_path, traffic(duration_s=12, road_map=crossroads()))
    (path,) = (data.folder / "maps").iterdir()
    path.write_text(path.read_text().replace("100.0", "101.0"))
    with pytest.raises(InputError, match="map is damaged"):
        data.road_map(path.stem)
    (data.folder / "manifest.json").write_text(json.dumps({**data.manifest, "format_version": 99}))
    with pytest.raises(InputError, match="Upgrade trajax"):
        PreparedData(data.folder)


def test_a_shifted_map_is_calibrated(tmp_path):
    one = traffic(road_map=crossroads().shifted((-31, -20)))
    data = prepared(tmp_path, one, map_offset="auto")
    (key,) = data.map_offsets
    np.testing.assert_allclose(data.map_offsets[key], [31, 20], atol=0.3)
    assert prepared(tmp_path, one).map_offsets == data.map_offsets

    calibrated = prepared(tmp_path / "new", one).calibrated({"map_offsets": data.map_offsets})
    np.testing.assert_allclose(calibrated.road_map(key).segments, crossroads().segments, atol=0.3)
