"""Divides the batch of a step into packs, and those among the devices."""

from typing import NamedTuple


class Layout(NamedTuple):
    packs: int
    slots: int  # Of each pack.

    def __str__(self) -> str:
        noun = "packs" if self.packs > 1 else "pack"
        return f"{self.batch_size:,} road users ({self.packs} {noun} of {self.slots:,})"

    @property
    def batch_size(self) -> int:
        return self.packs * self.slots


def layout(batch_size: int, packs: int, devices: int, largest_scene: int) -> Layout:
    """Divides a step among the devices. Scenes are never cut, so large ones need larger packs."""
    while packs % 4 == 0 and batch_size / packs < largest_scene:
        packs //= 2
    packs = _rounded_up(packs, devices)
    return Layout(packs, slots=max(-(-batch_size // packs), _rounded_up(largest_scene, 8)))


def batch_warning(used: Layout, batch_size: int, packs: int, devices: int) -> str | None:
    """Says why a layout has another batch than the one asked for, and what to do. Else None.

    Args:
        used: What `layout` made of the other three and the largest scene.
    """
    if used.batch_size == batch_size:
        return None
    opening = f"the batch is {used.batch_size:,} road users, not the {batch_size:,} asked for"
    accepting = f"Give --config.train.batch_size={used.batch_size} to ask for this batch"
    if used.slots == -(-batch_size // used.packs):
        return f"{opening}: its {used.packs} packs must be equal. {accepting}"

    reason = f"scenes are never cut, and the largest needs a pack of {used.slots:,}"
    most_packs = batch_size // used.slots
    if not most_packs:
        return f"{opening}: {reason}. {accepting}"
    if used.packs == devices:
        reason += f", of which each of the {devices} devices takes one"
    fitting = max(number for number in range(1, most_packs + 1) if batch_size % number == 0)
    keeping = _way_to(fitting, packs, devices)
    return f"{opening}: {reason}. {accepting}, or keep yours with {keeping}"


def _way_to(wanted_packs: int, packs: int, devices: int) -> str:
    """Says what to change so that a step has `wanted_packs`."""
    changes = []
    if wanted_packs % devices:
        devices = wanted_packs
        changes.append(f"{devices} devices" if devices > 1 else "one device")
    if _rounded_up(packs, devices) != wanted_packs:
        changes.append(f"--config.train.packs={wanted_packs}")
    return " and ".join(changes)


def _rounded_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple
