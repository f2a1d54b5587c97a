import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from trajax import files
from trajax.dataset import records, tfrecord
from trajax.dataset.prepared import PreparedData


def identity(clip):
    return clip.recording, clip.start_s, clip.rows.xy.tobytes()


def test_a_record_has_the_bytes_that_tensorflow_writes(tmp_path):
    features = {"xy": bytes(range(200)), "about": b"{}", "empty": b""}
    tf = records.tensorflow()
    example = tf.train.Example()
    for name, value in features.items():
        example.features.feature[name].bytes_list.value.append(value)
    with tf.io.TFRecordWriter(str(tmp_path / "shard")) as writer:
        writer.write(example.SerializeToString(deterministic=True))
    written = (tmp_path / "shard").read_bytes()
    assert tfrecord.encode_record(features) == written
    assert tfrecord.decode_record(written) == features


def test_any_changed_or_lost_byte_of_a_record_shows():
    record = tfrecord.encode_record({"xy": b"12345678"})
    for place in range(len(record)):
        changed = record[:place] + bytes([record[place] ^ 4]) + record[place + 1 :]
        for damaged in (changed, record[:place]):
            with pytest.raises(tfrecord.DamagedRecordError):
                tfrecord.decode_record(damaged)


def test_threads_read_clips_by_their_place_in_the_split(data):
    in_order = [identity(clip) for clip in data.clips("all")]
    assert len(set(in_order)) == data.total("all", "clips")
    assert in_order == sorted(in_order)
    fresh = PreparedData(data.folder)
    numbers = list(reversed(range(len(in_order)))) * 4
    with ThreadPoolExecutor(4) as pool:
        clips = list(pool.map(lambda number: fresh.clip("all", number), numbers))
    assert [identity(clip) for clip in clips] == [in_order[number] for number in numbers]
    with pytest.raises(IndexError):
        fresh.clip("all", len(in_order))


def test_reading_every_clip_reads_each_byte_once(data, monkeypatch):
    read_range = files.read_range
    sizes = []

    def counting(path, start, end):
        sizes.append(end - start)
        return read_range(path, start, end)

    list(data.clips("train"))
    monkeypatch.setattr(files, "read_range", counting)
    list(data.clips("train", seed=1))
    assert len(sizes) == data.total("train", "clips")
    assert sum(sizes) == data.total("train", "bytes")


def test_a_seed_shuffles_the_clips(data):
    def order(**options):
        return [identity(clip) for clip in data.clips("all", **options)]

    assert order(seed=1) != order(seed=2)
    assert sorted(order(seed=1)) == order()


def test_reading_does_not_load_tensorflow(data):
    script = (
        "import sys; from trajax.dataset.prepared import PreparedData;"
        "PreparedData(sys.argv[1]).clip('train', 1); sys.exit('tensorflow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(data.folder)], check=True)
