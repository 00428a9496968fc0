"""A sweep on disk: a CSV of its trials, and beside it a JSON file with the settings and the format version."""

import contextlib
import dataclasses
import hashlib
import io
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from jaxmatch.host.output import atomic_write, check_writable, defused
from jaxmatch.host.sweep import sidecar
from jaxmatch.host.sweep.plan import OPTIONAL, RESULTS, Job, Plan
from jaxmatch.host.sweep.trials import own_in_method, own_in_simulator, run_trials

FORMAT_VERSIONS = (1, 2)  # The second has labels, metrics or r_hat, and only a sweep that has those is saved in it.
_MOST_REPLAYED = 256  # Trials of a job: enough that a changed function is all but sure to move one.


class Store:
    """The files of one sweep. `rows` and `results` are those that it had when it was opened."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self.path, self.json_path = path, path.with_name(f"{path.name}.json")
        self.rows, self.results = np.empty(0, int), np.empty((0, len(plan.results)))
        stored = self._read_sidecar() if path.exists() and path.stat().st_size else None
        self.plan, self.begun_by = plan, stored.get("begun_by") if stored else _source_digest()
        if stored:
            self.plan = dataclasses.replace(plan, old_defaults=sidecar.old_defaults(stored["settings"], plan))
            self._refuse(sidecar.conflicts(stored["settings"], self.plan))
            self._read_rows(stored)
            self._check_functions()
        self.plan = self.plan.showing(self.results)
        self.blocks = [(self.rows, self.results)]
        self.in_order = np.array_equal(self.rows, np.arange(len(self.rows)))
        # In either case a run that is killed between the two steps leaves files that the same call can resume.
        if stored:
            self._write_rows(self.rows, self.results)
        self._write_sidecar()
        if not stored:
            self._write_rows(self.rows, self.results)

    def append(self, rows: np.ndarray, results: np.ndarray) -> None:
        self.blocks.append((rows, results))
        before, self.plan = self.plan, self.plan.showing(results)
        if not self._is_there() or self.plan is not before:
            self._write_sidecar()
            self._write_rows(*map(np.concatenate, zip(*self.blocks, strict=True)))
            return
        try:
            _write_through(self.path, "ab", content := _as_csv(self._table(rows, results), header=False))
        except OSError as error:
            raise ValueError(f"cannot write {self.path}: {error.strerror}") from error
        self.size += len(content)
        self.digest.update(content)

    def finish(self, results: np.ndarray) -> None:
        """Leaves a whole file, with the trials that the sweep has gained sorted in among the others."""
        if not self._is_there(read=True) or not self.in_order:
            self._write_rows(np.arange(len(results)), results)
            self.in_order = True
        self._write_sidecar()

    def _is_there(self, read: bool = False) -> bool:
        """False if the file was moved or deleted, so that it can be written anew. Another's content is left alone."""
        try:
            is_same = self.path.stat().st_size == self.size
            is_same &= not read or hashlib.sha256(self.path.read_bytes()).digest() == self.digest.digest()
        except FileNotFoundError:
            return False
        if not is_same:
            raise ValueError(f"{self.path} was changed while the sweep ran, so it stopped; choose another name")
        return True

    def _read_sidecar(self) -> dict[str, Any]:
        try:
            stored = json.loads(self.json_path.read_bytes())
            version = stored["format_version"]
            if version in FORMAT_VERSIONS and {"base_seed", "dtype", "swept", "seed"} <= stored["settings"].keys():
                return stored
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            version = FORMAT_VERSIONS[0]
        if version not in FORMAT_VERSIONS:
            raise ValueError(
                f"{self.path} has format version {version}, but this jaxmatch reads up to {FORMAT_VERSIONS[-1]}; "
                "upgrade it"
            )
        raise ValueError(f"{self.path} exists, but no settings can be read from {self.json_path}; choose another name")

    def _write_sidecar(self) -> None:
        plan = self.plan
        is_labelled = plan.named or any(label != method.name for label, method in plan.methods.items())
        version = 2 if is_labelled or plan.metrics or "r_hat" in plan.shown else 1
        stored = {"format_version": version, "settings": sidecar.describe(plan), "begun_by": self.begun_by}
        _replace(self.json_path, json.dumps(stored | ({} if self.in_order else {"growing": True}), indent=1).encode())

    def _read_rows(self, stored: dict[str, Any]) -> None:
        content = self.path.read_bytes()
        content = content[: content.rfind(b"\n") + 1]  # A killed run can leave half a line.
        with contextlib.suppress(ValueError, KeyError):
            # As text, since older pandas does not parse floats exactly.
            saved = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False)
            results = map(defused, self.plan.results)
            numbers = saved.assign(status=saved["status"] != "ok").reindex(columns=list(results)).to_numpy(object)
            self.results = np.where(numbers == "", np.nan, numbers).astype(float)
            same_grid = sidecar.same_grid(stored["settings"], self.plan) and not stored.get("growing")
            self.rows = np.arange(len(saved)) if same_grid else self._places(saved, stored["settings"])
            table = self._table(self.rows, self.results)
            gained = {*OPTIONAL, *self.plan.swept} - {*stored["settings"]["swept"]} - {*saved}
            if _as_csv(table[list(saved)]).splitlines() == content.splitlines() and {*table} - gained == {*saved}:
                return
        raise ValueError(f"the rows of {self.path} have been changed, so the sweep cannot resume; choose another name")

    def _places(self, saved: pd.DataFrame, old: sidecar.Settings) -> np.ndarray:
        """The plan's row for each saved one."""
        positions = []
        places: dict[str, int | None]
        for axis, labels in self.plan.labels.items():
            if axis in saved:
                column = saved[axis]
                texts = ("" if label is None else str(label) for label in labels.tolist())
                places = {defused(text) if axis in self._labelled else text: at for at, text in enumerate(texts)}
            else:
                column = saved["method"]
                places = {defused(name): sidecar.position(old, self.plan, name, axis) for name in self.plan.methods}
            positions.append(np.array([places[text] for text in column.tolist()], int))
        rows = np.ravel_multi_index(positions, self.plan.shape)
        if len(np.unique(rows)) < len(rows):
            raise ValueError("a trial is there twice")
        return rows

    def _write_rows(self, rows: np.ndarray, results: np.ndarray) -> None:
        _replace(self.path, content := _as_csv(self._table(rows, results)))
        self.size, self.digest = len(content), hashlib.sha256(content)

    @property
    def _labelled(self) -> tuple[str, ...]:
        return ("method", *self.plan.named)

    def _table(self, rows: np.ndarray, results: np.ndarray) -> pd.DataFrame:
        """The table as it is saved, in which no label is a formula."""
        table = self.plan.table(rows, results)
        return table.assign(**{name: table[name].map(defused) for name in self._labelled}).rename(columns=defused)

    def _check_functions(self) -> None:
        """A function of the caller's has no name to vouch for it, so it must give the saved results again.

        The engine's methods change between releases, so their results tell nothing if another one began the sweep.
        """
        is_same_release = self.begun_by == _source_digest()
        for job in self.plan.jobs():
            own = [*own_in_simulator(self.plan, job), *(f"{name} of {job.label}" for name in own_in_method(job))]
            own += ["metrics"] * bool(self.plan.metrics)
            if own and (is_same_release or not job.method.has_confidence) and not self._replays(job):
                self._refuse(own)

    def _replays(self, job: Job) -> bool:
        saved = np.flatnonzero((self.rows >= job.rows.start) & (self.rows < job.rows.stop))
        if not len(saved):
            return True
        sample = np.random.default_rng(0).permutation(saved)[:_MOST_REPLAYED]
        again = run_trials(self.plan, job, None, self.rows[sample])
        agree = np.isclose(again, self.results[sample], rtol=1e-3, atol=0, equal_nan=True)
        return bool(np.delete(agree, RESULTS.index("r_hat"), axis=1).all())  # Earlier releases saved no r_hat.

    def _refuse(self, changed: list[str]) -> None:
        if changed:
            raise ValueError(
                f"{self.path} holds a sweep with different settings ({', '.join(dict.fromkeys(changed))}; see "
                f"{self.json_path}); a sweep can only gain values, so choose another name"
            )


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps other sweeps off the file. The lock ends with the process, if the file system has `flock`."""
    check_writable(path, (), (".csv",))
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot save a sweep to {path}: it must be a plain file, which can be read again")
    target = Path(os.path.realpath(path))
    marker = target.with_name(f".{target.name}.lock")
    try:
        held = filelock.FileLock(marker).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"another sweep is writing to {path}; wait for it to end, or choose another name. "
            f"If none is running, delete the lock {marker}"
        ) from None
    except OSError as error:
        raise ValueError(f"cannot lock {path}: {error.strerror}") from error
    with held:
        try:
            yield
        finally:
            # Safe while the lock is held, as filelock does not accept a lock on a file that has been removed.
            with contextlib.suppress(OSError):
                marker.unlink()


def _source_digest() -> str:
    """Stands for the release. In a checkout, the code changes under one version number."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:16]


def _as_csv(table: pd.DataFrame, header: bool = True) -> bytes:
    return table.to_csv(header=header, index=False, lineterminator="\n").encode()


def _replace(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        with atomic_write(path) as temporary:
            _write_through(temporary, "wb", content)


def _write_through(path: Path, mode: str, content: bytes) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
