"""`twin:paper` in PyTorch, as the peer of our speed benchmarks.

    python -m benchmarks.pytorch_twin INPUTS.npz

It runs in a process of its own, so that the two thread pools never meet. It first prints, as JSON,
the cases that this machine cannot run, each with its reason. Then it answers each line
`[FORM, CASE, REPEATS]` of its input with the median seconds. The forms are "fused" and "cells".
"""

import functools
import json
import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.measuring import median_seconds


class Twin(nn.Module):
    """Uses the fused LSTM throughout."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = steps
        self.encoder = nn.LSTM(30, 128, num_layers=2, dropout=0.2, batch_first=True)
        self.decoder = nn.LSTM(2, 128, num_layers=2, dropout=0.2, batch_first=True)
        self.head = nn.Linear(128, 2)

    def forward(self, features: Tensor) -> Tensor:
        _, state = self.encoder(features)
        outputs = [features.new_zeros(len(features), 1, 2)]
        for _ in range(self.steps):
            hidden, state = self.decoder(outputs[-1], state)
            outputs.append(self.head(hidden))
        return torch.cat(outputs[1:], dim=1)


class CellTwin(nn.Module):
    """Decodes with LSTM cells. For one step at a time, some CPUs run those faster."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self.steps = steps
        self.encoder = nn.LSTM(30, 128, num_layers=2, dropout=0.2, batch_first=True)
        self.lower = nn.LSTMCell(2, 128)
        self.dropout = nn.Dropout(0.2)
        self.upper = nn.LSTMCell(128, 128)
        self.head = nn.Linear(128, 2)

    def forward(self, features: Tensor) -> Tensor:
        _, (hidden, cell) = self.encoder(features)
        lower, upper = zip(hidden, cell, strict=True)
        outputs = [features.new_zeros(len(features), 2)]
        for _ in range(self.steps):
            lower = self.lower(outputs[-1], lower)
            upper = self.upper(self.dropout(lower[0]), upper)
            outputs.append(self.head(upper[0]))
        return torch.stack(outputs[1:], dim=1)


def cases_of(model: nn.Module, inputs: dict[str, Tensor]) -> dict[str, Callable[[], None]]:
    optimiser = torch.optim.Adam(model.parameters(), 1e-3, fused=True)

    def step(*, bfloat16: bool = False, lanes: bool = False) -> None:
        model.train()
        optimiser.zero_grad()
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            paths = model(inputs["features"]).float()
        loss = (paths - inputs["future"]).square().sum(dim=-1).mean()
        if lanes:
            # The paper's equation 5 measures to points, which is less work than to segments.
            points = (paths + inputs["anchor"][:, None]).flatten(0, 1)
            distance = torch.cdist(points, inputs["lane_points"]).min(dim=1).values
            loss = loss + 0.1 * distance.mean()
        loss.backward()
        optimiser.step()

    @torch.inference_mode()
    def forecast() -> None:
        model.eval()(inputs["features"][:32])

    return {
        "network": step,
        "with lanes": functools.partial(step, lanes=True),
        "bfloat16": functools.partial(step, bfloat16=True),
        "forecast": forecast,
    }


def main() -> None:
    inputs = {name: torch.from_numpy(array) for name, array in np.load(sys.argv[1]).items()}
    steps = inputs["future"].shape[1]
    forms = {"fused": cases_of(Twin(steps), inputs), "cells": cases_of(CellTwin(steps), inputs)}
    left_out = {}
    try:
        forms["fused"]["bfloat16"]()
    except RuntimeError as error:  # oneDNN has no bfloat16 LSTM for a CPU without AVX-512.
        left_out["bfloat16"] = str(error).partition(". ")[0]
    print(json.dumps(left_out), flush=True)

    for line in sys.stdin:
        form, name, repeats = json.loads(line)
        print(median_seconds(forms[form][name], repeats, is_warm=True), flush=True)


if __name__ == "__main__":
    main()
