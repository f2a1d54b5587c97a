"""A pinhole camera above a road, to make up a video tracker's output."""

import math

import numpy as np

HEIGHT_M, TILT, FOCAL_PX = 8.0, math.radians(20), 1000.0
HORIZON_V = 540 - FOCAL_PX * math.tan(TILT)
CORNERS = np.array([[-8, 14], [8, 14], [10, 40], [-10, 40], [0, 22], [-4, 30]], float)


def pixels(ground):
    """Projects places on the ground. The camera stands at the origin and looks along +y."""
    x, y = np.asarray(ground, float).T
    ahead = y * math.cos(TILT) + HEIGHT_M * math.sin(TILT)
    below = HEIGHT_M * math.cos(TILT) - y * math.sin(TILT)
    return np.stack([960 + FOCAL_PX * x / ahead, 540 + FOCAL_PX * below / ahead], axis=1)


def write_points(path, ground=CORNERS, *, seen=CORNERS, header="u,v,x,y"):
    """Writes the pixels of the places `seen`, each with its row of `ground`."""
    rows = np.hstack([pixels(seen), ground])
    np.savetxt(path, rows, fmt="%.10f", delimiter=",", header=header, comments="")
    return path


def walk(start, frames=30):
    """A walk at 1.25 m/s and 25 frames a second."""
    return np.asarray(start, float) + np.arange(frames)[:, None] * [0.03, 0.04]


def boxes(ground, width=40.0, height=90.0):
    """Gives left, top, width and height of boxes that stand on these places."""
    u, v = pixels(ground).T
    return np.stack([u - width / 2, v - height, np.full_like(u, width), np.full_like(u, height)], 1)


def mot_lines(track, ground, rest="0.9,-1,-1,-1"):
    return [
        f"{frame},{track},{left:.3f},{top:.3f},{width:g},{height:g},{rest}"
        for frame, (left, top, width, height) in enumerate(boxes(ground), 1)
    ]
