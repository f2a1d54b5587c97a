"""Divides the batch of a step into packs, and those among the devices."""

from typing import NamedTuple


class Layout(NamedTuple):
    packs: int
    slots: int  # Of each pack.


def layout(batch_size: int, packs: int, devices: int, largest_scene: int) -> Layout:
    """Divides a step among the devices. Scenes are never cut, so large ones need larger packs."""
    while packs % 4 == 0 and batch_size / packs < largest_scene:
        packs //= 2
    packs = _rounded_up(packs, devices)
    return Layout(packs, slots=max(-(-batch_size // packs), _rounded_up(largest_scene, 8)))


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
