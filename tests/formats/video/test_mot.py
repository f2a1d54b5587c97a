import numpy as np
import polars as pl
import pytest

import trajax
from tests import camera
from trajax.errors import InputError
from trajax.formats import sources

A, B = camera.walk([-3, 18]), camera.walk([4, 30])
LINES = camera.mot_lines(1, A) + camera.mot_lines(2, B)
HEADER = "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z"
SEQINFO = "[Sequence]\nname=one\nframeRate=30\nimWidth=1920\n"


@pytest.fixture
def points(tmp_path):
    return camera.write_points(tmp_path / "points.csv")


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def counts(recording):
    return {finding.kind: finding.count for finding in recording.findings}


def assert_both_walks(recording, rate=25):
    tracks = recording.tracks
    assert tracks["track_id"].to_list() == ["1"] * 30 + ["2"] * 30
    np.testing.assert_allclose(tracks.select("x", "y"), np.vstack([A, B]), atol=1e-3)
    np.testing.assert_allclose(tracks["time_s"][:30], np.arange(1, 31) / rate)


RESULTS = {
    "ten columns": LINES,
    "by frame, with spaces": [
        line.replace(",", " ") for line in sorted(LINES, key=lambda line: int(line.split(",")[0]))
    ],
    "six columns": [line.rsplit(",", 4)[0] for line in LINES],
    "as NumPy saves it": [",".join(f"{float(n):.18e}" for n in line.split(",")) for line in LINES],
    "decimal commas": [line.replace(",", ";").replace(".", ",") for line in LINES],
    "a confidence of 0": [line.replace("0.9,-1", "0,-1") for line in LINES],
    "a header": [HEADER, *LINES],
    "a commented header": ["# " + HEADER.replace(",", ", "), *LINES],
    "a header in brackets": [", ".join(f"<{name}>" for name in HEADER.split(",")), *LINES],
    "a world of zeros": [HEADER, *(line.replace("-1,-1,-1", "0,0,0") for line in LINES)],
}


@pytest.mark.parametrize("form", RESULTS)
def test_boxes_stand_on_the_ground_and_are_refused_without_both_flags(tmp_path, points, form):
    write(tmp_path / "video.txt", RESULTS[form])
    (recording,) = trajax.read(tmp_path, homography=points, frame_rate=25)
    assert_both_walks(recording)
    assert recording.findings == ()
    with pytest.raises(InputError, match=r"--homography=points\.csv.*--frame_rate=25"):
        trajax.read(tmp_path)


def table_of(**columns):
    return pl.DataFrame({"frame": [*range(1, 31)] * 2, "id": [1] * 30 + [2] * 30, **columns})


LEFT, TOP, WIDTH, HEIGHT = camera.boxes(np.vstack([A, B])).T
U, V = LEFT + 20, TOP + 90


@pytest.mark.parametrize(
    ("columns", "roles", "findings"),
    [
        (dict(x1=LEFT, y1=TOP, x2=LEFT + 40, y2=V), {}, []),
        (dict(xmin=LEFT, ymin=TOP, xmax=LEFT + 40, ymax=V, vx=300, vy=0), {}, []),
        (dict(x_center=U, y_center=TOP + 45, width=WIDTH, height=HEIGHT), {}, []),
        (dict(x=LEFT, y=TOP, w=WIDTH, h=HEIGHT), {}, ["corner assumed"]),
        (dict(x_px=LEFT, y_px=TOP, w_px=WIDTH, h_px=HEIGHT), {}, ["corner assumed"]),
        (dict(x=U, y=TOP + 45, w=WIDTH, h=HEIGHT), dict(centre_x="x", centre_y="y"), []),
        (dict(x=U, y=V), {}, []),
        (dict(u=U, v=V, x=0, y=0), {}, []),
        (dict(spalte=U, zeile=V), dict(x="spalte", y="zeile"), []),
    ],
)
def test_headed_boxes_and_points(tmp_path, points, columns, roles, findings):
    table_of(**columns).write_csv(tmp_path / "a.csv")
    (recording,) = trajax.read(tmp_path, homography=points, frame_rate=25, columns=roles)
    assert_both_walks(recording)
    assert list(counts(recording)) == findings
    assert recording.tracks.select("vx", "width").count().row(0) == (0, 0)


@pytest.mark.parametrize("header", [[], ["frame,id,left,top,width,height,conf,class,visibility"]])
def test_ground_truth_has_a_flag_classes_and_its_sequences_rate(tmp_path, points, header):
    lines = camera.mot_lines(1, A, "1,1,0.8") + camera.mot_lines(2, B, "1,4,0")
    lines += camera.mot_lines(3, A[:7] + 1, "0,7,1") + camera.mot_lines(4, B[:5] + 1, "1,12,1")
    write(tmp_path / "one/gt/gt.txt", header + lines)
    write(tmp_path / "one/det/det.txt", camera.mot_lines(-1, A))
    (tmp_path / "one/seqinfo.ini").write_text(SEQINFO)
    (recording,) = trajax.read(tmp_path, homography=points)
    assert_both_walks(recording, rate=30)
    assert recording.tracks["type"].gather([0, 30]).to_list() == ["pedestrian", "bicycle"]
    assert counts(recording) == {"invalid rows": 7, "rows may be invalid": 30, "no road users": 5}
    assert tmp_path / "one/seqinfo.ini" in sources.find(tmp_path, homography=points)[0].files

    (recording,) = trajax.read(tmp_path, homography=points, frame_rate=25, columns={"valid": ""})
    assert set(recording.tracks["track_id"]) == {"1", "2", "3"}
    assert "frame rates differ" in counts(recording)


def test_labels_beside_ground_truth_name_its_classes(tmp_path, points):
    write(tmp_path / "gt/gt.txt", camera.mot_lines(1, A, "1,2,1") + camera.mot_lines(2, B, "1,1,1"))
    write(tmp_path / "gt/labels.txt", ["bus", "scooter"])
    (recording,) = trajax.read(tmp_path, homography=points, frame_rate=25)
    assert recording.tracks["type"].gather([0, 30]).to_list() == ["scooter", "bus"]


def test_a_trackers_own_class_numbers_are_not_taken_for_motchallenges(tmp_path, points):
    write(tmp_path / "a.txt", camera.mot_lines(1, A, "0.8,2,-1") + camera.mot_lines(2, B, "1,3,-1"))
    (recording,) = trajax.read(tmp_path, homography=points, frame_rate=25)
    assert_both_walks(recording)
    assert set(recording.tracks["type"]) == {"unknown"}


def test_boxes_without_a_track_a_size_or_a_ground_are_left_out_and_counted(tmp_path, points):
    sky = [f"{frame},9,500,{camera.HORIZON_V - 90 - frame},40,90,1,-1,-1,-1" for frame in range(4)]
    lines = LINES + camera.mot_lines(-1, A[:3] + 2) + sky + ["31,1,-1,-1,-1,-1,1,-1,-1,-1"]
    (recording,) = trajax.read(write(tmp_path / "a.txt", lines), homography=points, frame_rate=25)
    assert_both_walks(recording)
    expected = {"untracked detections": 3, "beyond the horizon": 4, "missing values": 1}
    assert counts(recording) == expected


def test_world_columns_that_are_filled_in_are_read_without_their_fillers(tmp_path):
    world = np.vstack([A, B])
    world[10:13] = -1
    box = dict(bb_left=LEFT, bb_top=TOP, bb_width=WIDTH, bb_height=HEIGHT)
    table_of(**box, x=world[:, 0], y=world[:, 1]).write_csv(tmp_path / "a.csv")
    (recording,) = trajax.read(tmp_path, frame_rate=25)
    np.testing.assert_allclose(recording.tracks["x"], np.delete(world[:, 0], [10, 11, 12]))
    assert counts(recording) == {"missing values": 3}


def test_plain_boxes_are_refused_as_pixels_or_else_reported(tmp_path):
    table_of(x=LEFT, y=TOP, w=WIDTH, h=HEIGHT).write_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"--homography.*--frame_rate"):
        trajax.read(tmp_path)
    table_of(x=LEFT / 100, y=TOP / 100, w=0.4, h=0.9).write_csv(tmp_path / "a.csv")
    assert "may be pixels" in counts(trajax.read(tmp_path, frame_rate=25)[0])


def reordered(line):
    frame, track, rest = line.split(",", 2)
    return f"{track},{frame},{rest}"


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (camera.mot_lines(-1, A) + camera.mot_lines(-1, B), "detections and no tracks"),
        ([f"{n},1,{n + 9},{n},{n + 49},{n + 90}" for n in range(30)], "second corner"),
        (list(map(reordered, LINES)), "no header"),
        ([f"{n},1,0.{n + 10},0.5,0.1,0.1" for n in range(30)], "only one of them is in pixels"),
        ([f"{n},1,{n},5,40,90" for n in range(30)], "all its rows lie beyond the horizon"),
        (["id,frame,lat,lon", "1,1,48,11"], "not in pixels"),
        ([*LINES, "31,1,500"], "line 61 has 3 fields"),
    ],
)
def test_what_only_looks_like_boxes_is_refused(tmp_path, points, lines, cause):
    with pytest.raises(InputError, match=cause):
        trajax.read(write(tmp_path / "a.txt", lines), homography=points, frame_rate=25)


@pytest.mark.parametrize("content", ["frameRate=30", "[Sequence]\nframeRate=0", "[Sequence]"])
def test_a_seqinfo_without_a_rate_is_named(tmp_path, points, content):
    write(tmp_path / "a.txt", LINES)
    (tmp_path / "seqinfo.ini").write_text(content)
    with pytest.raises(InputError, match=r"seqinfo\.ini: it has no frameRate"):
        trajax.read(tmp_path, homography=points)
