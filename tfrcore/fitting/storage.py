"""Keep a run's checkpoint safe: resume only the same run, and replace the file in one move."""

import glob
import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tfrcore.arrays import Floats
from tfrcore.errors import InputError
from tfrcore.fitting.chain import Chain, Settings
from tfrcore.fitting.checkpoint import encode_checkpoint, read_checkpoint
from tfrcore.fitting.locking import sole_writer
from tfrcore.fitting.prior import Posterior

# Two backends or CPUs may each be 1e-6 a galaxy from the exact ln L.
_TOLERANCE = 2e-6
_TOKEN_BYTES = 4


class Storage:
    """The checkpoint file of one run."""

    def __init__(self, path: str | os.PathLike[str], interval: float) -> None:
        self.path = Path(os.path.realpath(Path(path).expanduser()))  # a link stays a link
        self._interval = interval
        self._next_save = -np.inf  # the first step is saved at once
        self._saved_steps = 0

    def resume(
        self, posterior: Posterior, settings: Settings, *, any_seed: bool
    ) -> tuple[Settings, Chain] | None:
        """Return the saved run if there is one, and refuse a file that holds another."""
        if not os.path.exists(self.path):
            return None
        saved, chain = read_checkpoint(self.path)
        wanted = replace(settings, seed=saved.seed) if any_seed else settings
        if difference := _difference(_plain(saved), _plain(wanted)):
            raise self._refusal(difference)
        # No description covers a user's own function, but its values do.
        if gap := mismatch(posterior, chain.positions[-1], chain.log_prob[-1], saved.n_galaxies):
            raise self._refusal(
                f"ln L at its last step differs by up to {gap:.3g}, "
                "as with another selection function"
            )
        self._saved_steps = len(chain)
        return saved, chain

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Fail now if the file cannot be ours to write, and clear away what a killed run left."""
        with sole_writer(self.path):
            self._write(b"", keep=False)
            drafts = _draft_name(glob.escape(self.path.name), "?" * 2 * _TOKEN_BYTES)
            for stale in self.path.parent.glob(drafts):
                stale.unlink(missing_ok=True)
            yield

    @property
    def due(self) -> bool:
        """Whether the timer has run out."""
        return time.monotonic() >= self._next_save

    def save(self, settings: Settings, chain: Chain) -> None:
        """Write the chain, if it has grown."""
        if len(chain) > self._saved_steps:
            self._write(encode_checkpoint(settings, chain), keep=True)
            self._saved_steps, self._next_save = len(chain), time.monotonic() + self._interval

    def _write(self, content: bytes, *, keep: bool) -> None:
        draft = self.path.with_name(_draft_name(self.path.name, secrets.token_hex(_TOKEN_BYTES)))
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if keep:
                draft.replace(self.path)
        except OSError as error:
            kept = f" It still holds step {self._saved_steps:,}." if self._saved_steps else ""
            raise InputError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}.{kept} "
                "Make sure that its folder exists, is writable and has room, then run again."
            ) from error
        finally:
            with suppress(OSError):  # it was renamed, or never made
                draft.unlink()

    def _refusal(self, difference: str) -> InputError:
        return InputError(
            f"The checkpoint {self.path} is from other data or settings: {difference}. It was left "
            "as it is: repeat the command that made it, remove it, or name another file."
        )


def mismatch(posterior: Posterior, theta: Floats, log_prob: Floats, galaxies: int) -> float:
    """Return how far ln L now is from values computed earlier, or 0 if round-off explains it."""
    gaps = np.abs(posterior(theta) - log_prob)
    allowed = _TOLERANCE * np.maximum(np.abs(log_prob), galaxies + 1)
    return float(gaps.max()) if np.any(gaps > allowed) else 0.0


def _draft_name(name: str, token: str) -> str:
    return f".{name}.{token}.tmp"


def _plain(settings: Settings) -> Any:
    prior = {"parameters": list(settings.prior.ranges), "prior": settings.prior.ranges}
    return json.loads(json.dumps(vars(settings) | prior))


def _difference(saved: Any, wanted: Any, where: str = "") -> str | None:
    """Describe the first place where two JSON values differ."""
    if saved == wanted:
        return None
    if isinstance(saved, dict) and isinstance(wanted, dict):
        found = (_difference(saved.get(k), wanted.get(k), f"{where} {k}") for k in saved | wanted)
        return next(filter(None, found), None)
    return f"its{where} is {saved}, not {wanted}"
