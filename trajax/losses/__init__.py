"""Pure, masked, unreduced losses."""

from trajax.losses.lane import lane_distance
from trajax.scene.lane_index import LaneIndex, build_lane_index

__all__ = ["LaneIndex", "build_lane_index", "lane_distance"]
