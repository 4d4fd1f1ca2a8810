"""The checkpoint's format: an HDF5 file that emcee can open. See docs/fitting.md."""

import hashlib
import io
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfrcore.errors import InputError
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.prior import Prior
from tfrcore.fitting.result import FitResult
from tfrcore.fitting.ridge import Ridge
from tfrcore.version import __version__

FORMAT_VERSION = 1

_EMCEE_LAYOUT = "3.1.6"  # the version of emcee whose HDFBackend the group mcmc follows
_TUNING = ("trials", "trial_log_prob", "warmups")
_RIDGE = ("axis", "points", "precisions")


def load_result(path: str | os.PathLike[str]) -> FitResult:
    """Read a checkpoint, finished or still running, without its data and without pickle.

    Parameters
    ----------
    path : path-like
        A file written by ``fit(..., checkpoint=path)``.

    Returns
    -------
    FitResult

    Raises
    ------
    InputError
        If the file is missing, damaged, not a checkpoint, or of a later format.
    """
    return FitResult(*read_checkpoint(Path(path).expanduser()))


def encode_checkpoint(settings: Settings, chain: Chain) -> bytes:
    """Return the bytes of a checkpoint. Built in memory, so HDF5 never meets a full disk."""
    import h5py

    positions, log_prob = chain.between(0)
    text = json.dumps(vars(settings) | {"prior": settings.prior.ranges}).encode()
    image = io.BytesIO()
    # From format 1.8 on, HDF5 keeps checksums of its own structure and of the attributes.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(
            format_version=FORMAT_VERSION,
            tfrcore_version=np.bytes_(__version__),
            settings=np.bytes_(text),
            warmup=chain.warmup,
            sha256=np.bytes_(_digest(text, positions, log_prob, chain.accepted)),
        )
        group = file.create_group("mcmc")
        group.update(chain=positions, log_prob=log_prob, accepted=chain.accepted)
        group.attrs.update(
            version=_EMCEE_LAYOUT,
            nwalkers=settings.walkers,
            ndim=positions.shape[2],
            has_blobs=False,
            iteration=len(chain),
            **{f"random_state_{k}": part for k, part in enumerate(chain.random_state)},
        )
        _write_group(file, "tuning", _TUNING, chain)
        if chain.ridge:
            _write_group(file, "ridge", _RIDGE, chain.ridge)
    return image.getvalue()


def read_checkpoint(path: Path) -> tuple[Settings, Chain]:
    """Return what a checkpoint holds, or refuse it. The file is neither locked nor changed."""
    import h5py

    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    try:
        with stream, h5py.File(stream, "r") as file:
            version = int(file.attrs["format_version"])
            if version == FORMAT_VERSION:
                return _decode(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged, or is not a tfrcore checkpoint ({error}). It was left as it is: "
            "restore it, remove it, or name another file."
        ) from error
    raise InputError(
        f"{path} is a checkpoint of format {version}, and this tfrcore reads format "
        f"{FORMAT_VERSION}: upgrade tfrcore."
    )


def _decode(file: Any) -> tuple[Settings, Chain]:
    group, text = file["mcmc"], bytes(file.attrs["settings"])
    positions, log_prob, accepted = (group[name][()] for name in ("chain", "log_prob", "accepted"))
    if _digest(text, positions, log_prob, accepted) != file.attrs["sha256"].decode():
        raise ValueError("its checksum does not match")
    if group.attrs["iteration"] != len(positions):
        raise ValueError("its step count does not match its chain")
    fields = json.loads(text)
    prior = Prior({name: (low, high) for name, (low, high) in fields["prior"].items()})
    random_state = ("MT19937", *(group.attrs[f"random_state_{k}"] for k in range(1, 5)))
    if "tuning" in file:
        tuning = _read_group(file, "tuning", _TUNING)
    else:  # only the accepted trials were kept, and a warm-up ended once
        warmup = int(file.attrs["warmup"])
        tuning = [positions, log_prob, np.where(np.arange(len(positions)) < warmup, 0, warmup)]
    trials, trial_log_prob, warmups = tuning
    chain = Chain(accepted, random_state, list(positions), list(log_prob))
    chain.trials, chain.trial_log_prob = list(trials), list(trial_log_prob)
    chain.warmups = warmups.tolist()
    if "ridge" in file:
        chain.ridge = Ridge(*_read_group(file, "ridge", _RIDGE))
    return replace(Settings(**fields), prior=prior), chain


def _write_group(file: Any, title: str, names: tuple[str, ...], holder: object) -> None:
    group, arrays = file.create_group(title), [np.array(getattr(holder, name)) for name in names]
    group.update(zip(names, arrays, strict=True))
    group.attrs["sha256"] = np.bytes_(_digest(b"", *arrays))


def _read_group(file: Any, title: str, names: tuple[str, ...]) -> list[Any]:
    arrays = [file[title][name][()] for name in names]
    if _digest(b"", *arrays) != file[title].attrs["sha256"].decode():
        raise ValueError(f"the checksum of its {title} does not match")
    return arrays


def _digest(text: bytes, *arrays: Any) -> str:
    digest = hashlib.sha256(text)
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()
