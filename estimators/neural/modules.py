"""The networks as torch modules, in double precision. Everything that they take and give is scaled."""

import warnings

import numpy as np
import torch

from estimators.neural.structure import Structure


class Narx(torch.nn.Module):
    """One tanh layer and a linear output. Over a series it is fed the measured outputs, and predicts one step."""

    def __init__(self, structure: Structure) -> None:
        super().__init__()
        self.structure = structure
        width, count = len(structure.taps), len(structure.outputs)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a linear model has an empty layer
            self.hidden = torch.nn.Linear(width, structure.hidden, dtype=torch.float64)
            self.output = torch.nn.Linear(structure.hidden, count, dtype=torch.float64)
        self.direct = torch.nn.Linear(width, count, bias=False, dtype=torch.float64) if structure.direct else None

    def forward(self, regressors: torch.Tensor) -> torch.Tensor:
        """The outputs for each row of regressors."""
        outputs = self.output(torch.tanh(self.hidden(regressors)))
        return outputs if self.direct is None else outputs + self.direct(regressors)

    def over(self, series: torch.Tensor) -> torch.Tensor:
        """The outputs for each row of a series of channels, but the first `structure.reach`."""
        channels, back = torch.from_numpy(self.structure.taps).T
        return self(series[torch.arange(self.structure.reach, len(series))[:, None] - back, channels])

    def vector(self) -> np.ndarray:
        """The weights, in the order of `Structure.shapes`."""
        return torch.nn.utils.parameters_to_vector(self.parameters()).detach().numpy().copy()


class Noe(Narx):
    """The same network, fed its own outputs."""

    def over(self, series: torch.Tensor) -> torch.Tensor:
        """The free run. Only the first `structure.reach` rows' outputs are read."""
        structure, rows = self.structure, list(series[: self.structure.reach])
        count = len(structure.outputs)
        for row in series[structure.reach :]:
            rows.append(row)
            outputs = self(torch.stack([rows[-1 - back][channel] for channel, back in structure.taps.tolist()]))
            rows[-1] = torch.cat([outputs, row[count:]])
        return torch.stack(rows[structure.reach :])[:, :count]
