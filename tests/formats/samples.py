"""A small sample of each format that we parse, and how to read it."""

import json
from collections.abc import Callable
from typing import NamedTuple

import polars as pl

import trajax
from tests.formats.datasets import test_dlr, writers
from tests.formats.datasets.writers import save
from tests.formats.maps import test_lanelets, test_opendrive
from tests.formats.sumo import test_chosen_and_cut
from trajax.formats.maps.any_map import read_map
from trajax.serving import messages

SCENE = writers.SCENE.filter(pl.col("time_s") < 0.4)
TABLE = SCENE.select("track_id", "time_s", "type", "x", "y")
NETWORK = """<net><location netOffset="0,0" projParameter="!"/>
<edge id="in" from="a" to="b"><lane id="in_0" index="0" speed="9" length="99" shape="0,10 99,10"/>
<lane id="in_1" index="1" speed="9" length="99" allow="bus" shape="0,13 99,13"/></edge>
<edge id=":b" function="internal"><lane id=":b_0" index="0" length="9" shape="99,10 108,10"/></edge>
<edge id="out" from="b" to="c"><lane id="out_0" index="0" length="92" shape="108,10 200,10"/></edge>
<tlLogic id="b" type="static" programID="0" offset="0">
<phase duration="2" state="G"/><phase duration="3" state="r"/></tlLogic>
<junction id="b" type="traffic_light" x="103" y="10" shape="99,8 108,8 108,12 99,12"/>
<connection from="in" to="out" fromLane="0" toLane="0" via=":b_0" tl="b" linkIndex="0"/>
<connection from=":b" to="out" fromLane="0" toLane="0"/></net>"""


class Sample(NamedTuple):
    write: Callable  # Into a folder.
    read: Callable = trajax.read  # From that folder. It gives the recordings, if there are any.


def dataset(write):
    return Sample(lambda folder: write(folder, SCENE))


def files(contents, **options):
    """Makes a sample of files by their names. An option may name one of them."""

    def write(folder):
        folder.mkdir()
        for name, content in contents.items():
            text = content.write_csv() if isinstance(content, pl.DataFrame) else content
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())

    def read(folder):
        paths = {key: folder / name for key, name in options.items() if str(name) in contents}
        return trajax.read(**{"source": folder, **options, **paths})

    return Sample(write, read)


def road_map(name, content):
    def read(folder):
        return [trajax.Recording("map", TABLE, read_map(folder / name))]

    return files({name: content})._replace(read=read)


def opendrive():
    curves = ['<spiral curvStart="0" curvEnd="0.1"/>', '<poly3 a="0" b="0" c="0.05" d="0"/>']
    light = '<signal id="5" s="9" dynamic="yes" orientation="+" type="1000001"/>'
    link = '<link><successor elementType="road" elementId="2" contactPoint="start"/></link>'
    lane = test_opendrive.lane(-1, more='<link><successor id="-1"/></link><speed max="9"/>')
    one_side = f'<laneSection s="5" singleSide="true"><right>{lane}</right></laneSection>'
    lanes = test_opendrive.section() + one_side
    parts = [
        '<header><offset x="1" y="2" hdg="0.1"/></header>',
        test_opendrive.road(curves[0], 20, lanes, more=f"{link}<signals>{light}</signals>"),
        test_opendrive.road(curves[1], 20, name="2"),
        '<junction id="9"><connection incomingRoad="1" connectingRoad="2" contactPoint="start">',
        '<laneLink from="-1" to="-1"/></connection></junction>',
    ]
    return f"<OpenDRIVE>{''.join(parts)}</OpenDRIVE>"


def tumtraf_with_map(folder):
    path = writers.tumtraf_labels(folder, SCENE.filter(pl.col("time_s") == 0))
    document = json.loads(path.read_text())
    pose = {"matrix4x4": [1, 0, 0, 5, 0, 1, 0, 5, 0, 0, 1, 0, 0, 0, 0, 1]}
    system = {"parent": "hd_map_origin", "pose_wrt_parent": pose}
    document["openlabel"]["coordinate_systems"] = {"lidar": system}
    save(path, document)
    save(folder / "site.xodr", opendrive())


def frame():
    agent = {"id": "7", "x": 1, "y": 2, "type": "car", "heading": 0, "length": 4, "route": ["A"]}
    signal = {"id": "K1", "state": "red", "remaining_s": 3}
    message = json.dumps({"time_s": 1.5, "agents": [agent], "signals": [signal]})

    def read(folder):
        for path in folder.iterdir():
            messages.frame_of(messages.decode(path.read_bytes()), max_agents=9)
        return []

    return files({"frame.json": message})._replace(read=read)


_DATASETS = (
    *(writers.argoverse2, writers.highd, writers.levelx, writers.ngsim_csv, writers.ngsim_text),
    *(writers.nuscenes, writers.sind, writers.v2x_seq, writers.interaction, test_dlr.with_lights),
    *(writers.tumtraf_labels, writers.tumtraf_label_lines, writers.tumtraf_gps),
)
SAMPLES = {
    **{write.__name__: dataset(write) for write in _DATASETS},
    "tumtraf_with_map": Sample(tumtraf_with_map),
    "eth_ucy": files({"biwi_eth.txt": "".join(f"{10 * n}\t1.0\t{n}\t2.5\n" for n in range(9))}),
    "table": dataset(writers.plain_table),
    "json_lines": files({"tracks.jsonl": TABLE.write_ndjson()}),
    "degrees": files(
        {"gps.csv": "id;time;lat;lon\n" + "".join(f"a;12:00:0{n};48,000{n};11\n" for n in range(9))}
    ),
    "signal_log": files(
        {
            "tracks.csv": TABLE,
            "tracks.osm": test_lanelets.road(),
            "log.csv": "time_s,signal,state\n0,K1,red\n0.2,K1,green\n",
            "links.csv": "stop_line,signal\nL,K1\n",
        },
        signals="log.csv",
        signal_links="links.csv",
    ),
    "sumo_run": files(
        {
            "fcd.xml": test_chosen_and_cut.xml(),
            "site.net.xml": NETWORK,
            "site.rou.xml": '<routes><vType id="t" vClass="bus" length="12"/><vehicle id="a" '
            'type="t" depart="0"><route edges="in out"/></vehicle></routes>',
            "lights.xml": '<tlsStates><tlsState time="0" id="b" programID="0" phase="0" '
            'state="G"/><tlsState time="2" id="b" programID="0" phase="1" state="r"/></tlsStates>',
            "site.sumocfg": '<configuration><net-file value="site.net.xml"/>'
            '<route-files value="site.rou.xml"/></configuration>',
        }
    ),
    "sumo_table": files({"fcd.csv": test_chosen_and_cut.table()}),
    "sumo_network": road_map("site.net.xml", NETWORK),
    "lanelet2": road_map("site.osm", test_lanelets.road()),
    "opendrive": road_map("site.xodr", opendrive()),
    "frame": frame(),
}
