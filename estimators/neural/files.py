"""Model files: safetensors, with the structure and the training's details as JSON. Loading one runs no code."""

import hashlib
import json
from pathlib import Path

import numpy as np
import safetensors
import safetensors.numpy

from estimators.neural.model import NeuralModel
from estimators.neural.structure import Structure
from twin.errors import InputError
from twin.outputs import replacing
from twin.settings import validate

FORMAT, FORMAT_VERSION = "plant-twin model", 1
LARGEST_FILE = 200_000_000  # bytes


def save_model(model: NeuralModel, path: str | Path, force: bool = False) -> Path:
    """Write a model. Its tensors have the torch module's own names."""
    description = {"method": model.method, "structure": model.structure.model_dump(mode="json")}
    text = json.dumps(description | {"details": dict(model.details)})
    metadata = {"format": FORMAT, "version": str(FORMAT_VERSION), "model": text, "sha256": _digest(text, model.weights)}
    with replacing(path, force) as temporary:
        temporary.write_bytes(safetensors.numpy.save(model.structure.parts(model.weights), metadata))
    return Path(path)


def load_model(path: str | Path) -> NeuralModel:
    """Read a model file, or say why it is not one."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: larger than the limit of {LARGEST_FILE:,} bytes for a model.")
    if data[8:9] != b"{":
        if data.startswith((b"\x80", b"PK\x03\x04")):
            raise InputError(
                f"{path}: this is a pickle, as torch.save writes. Loading one can run code, so it is refused. "
                "Make a model with twin train, or hand the module itself to the agent in Python."
            )
        raise InputError(f"{path}: this is not a model file. Make one with twin train.")
    try:
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__", {})
        if metadata.get("format") != FORMAT:
            raise InputError(f"{path}: these are tensors, but not a Plant Twin model. Make one with twin train.")
        if int(metadata["version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path}: this model is of version {metadata['version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade plant-twin."
            )
        description, tensors = json.loads(metadata["model"]), safetensors.numpy.load(data)
        structure = validate(Structure, description["structure"], f"{path}: this model file is damaged")
        weights = np.concatenate([tensors[name].reshape(shape).ravel() for name, shape in structure.shapes.items()])
        if metadata["sha256"] != _digest(metadata["model"], weights) or not np.isfinite(weights).all():
            raise ValueError("its checksum fails")
        return NeuralModel(structure, weights.astype(float), description["method"], dict(description["details"]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, safetensors.SafetensorError) as error:
        raise InputError(f"{path}: this model file is damaged ({error}). Copy it again, or train it again.") from None


def _digest(text: str, weights: np.ndarray) -> str:
    return hashlib.sha256(text.encode() + weights.astype("<f8").tobytes()).hexdigest()
