"""The parts of a Batch that come from the map and the signals.

A model asks for them in `config.inputs`. Points are metres from each road user's anchor, on the
batch's axes. Whatever is not valid is zero.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from trajax.scene.geometry import AnyArray

PIECE_M = 16.0
PIECE_POINTS = 5
PATH_STEP_M = 2.0
PATH_POINTS = 44  # The first is one step behind the road user.
LEADERS = 2
ON_THE_PATH_M = 2.0  # From a point of a path to the centre of a road user who blocks it.


class Road(NamedTuple):
    """The nearest pieces of lane that a road user of its class may use, each up to PIECE_M long.

    Attributes:
        lane_type: Into LANE_TYPES.
        turn: How far the piece's whole lane turns to the left, in radians.
        controlled: Whether a signal stands at either end of its lane.
        leads_to: Whether the second piece follows the first.
        has_on_left: Whether the second piece lies to the left of the first.
        junction_m: The diameter of the nearest junction; zero if there is none.
    """

    points: Float[AnyArray, "agents pieces 5 2"]
    valid: Bool[AnyArray, "agents pieces"]
    lane_type: Int[AnyArray, "agents pieces"]
    width: Float[AnyArray, "agents pieces"]
    in_junction: Bool[AnyArray, "agents pieces"]
    turn: Float[AnyArray, "agents pieces"]
    controlled: Bool[AnyArray, "agents pieces"]
    leads_to: Bool[AnyArray, "agents pieces pieces"]
    has_on_left: Bool[AnyArray, "agents pieces pieces"]
    junction_m: Float[AnyArray, " agents"]


class Lights(NamedTuple):
    """Stop lines with the state of their signals.

    Attributes:
        direction: Of the traffic that waits there, as a unit vector.
        turn: How far the movement that it governs turns to the left, in radians.
        state: Into SIGNAL_STATES.
        elapsed_s: Since the state began; -1 if that is not known.
        remaining_s: As announced; -1 if it was not.
    """

    points: Float[AnyArray, "agents lights 2 2"]
    valid: Bool[AnyArray, "agents lights"]
    direction: Float[AnyArray, "agents lights 2"]
    turn: Float[AnyArray, "agents lights"]
    state: Int[AnyArray, "agents lights"]
    elapsed_s: Float[AnyArray, "agents lights"]
    remaining_s: Float[AnyArray, "agents lights"]


class Paths(NamedTuple):
    """Reference paths along the lanes from where a road user is, best fit first.

    A path whose lanes end is extended in a straight line.

    Attributes:
        stop_m: The distance along the path to its next stop line.
        stop: That stop line and its signal.
        leaders: The first road users who stand on the path.
        future_state: The states of that signal. Like `Batch.future`, they are for losses alone.
    """

    points: Float[AnyArray, "agents paths 44 2"]
    valid: Bool[AnyArray, "agents paths"]
    speed_limit: Float[AnyArray, "agents paths 44"]
    stop_m: Float[AnyArray, "agents paths"]
    stop: Lights
    leaders: Int[AnyArray, "agents paths 2"]
    leader_valid: Bool[AnyArray, "agents paths 2"]
    leader_offset: Float[AnyArray, "agents paths 2 2"]
    future_state: Int[AnyArray, "agents paths steps"]


class Crossings(NamedTuple):
    """Crossing traffic: others who are heading for a point where their lane meets a path.

    They cross it, or merge into it. The most urgent come first.

    Attributes:
        other: Its place in the batch.
        own_m: The distance along the path to that conflict point.
        other_m: The other's distance to it, which is negative just after it.
        priority: 1 if the other must give way, -1 if it goes first, and 0 if the map does not say.
        share: Of the other's reference paths, those that lead through the point.
        give_way_m: The distance to where one would next wait to give way; zero if nowhere.
    """

    other: Int[AnyArray, "agents paths others"]
    valid: Bool[AnyArray, "agents paths others"]
    own_m: Float[AnyArray, "agents paths others"]
    other_m: Float[AnyArray, "agents paths others"]
    priority: Int[AnyArray, "agents paths others"]
    share: Float[AnyArray, "agents paths others"]
    give_way_m: Float[AnyArray, "agents paths"]
