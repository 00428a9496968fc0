"""A sweep on disk: a CSV that only grows, and beside it a JSON file with the settings and the format version."""

import functools
import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmatch.host.output import atomic_write, check_writable
from jaxmatch.host.sweep.plan import RESULTS, Plan

FORMAT_VERSION = 1


def resume(path: Path, plan: Plan) -> np.ndarray:
    """The results saved so far. Starts the files if they are new, and refuses those of another sweep."""
    check_writable(path, (), (".csv",))
    sidecar, settings = path.with_name(f"{path.name}.json"), _settings(plan)
    if not path.exists() or not path.stat().st_size:
        with atomic_write(sidecar) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, "settings": settings}, indent=1))
        with atomic_write(path) as temporary:
            plan.table(range(0), np.empty((0, len(RESULTS)))).to_csv(temporary, index=False, lineterminator="\n")
    _check_settings(path, sidecar, settings)

    content = path.read_bytes()
    whole_lines = content[: content.rfind(b"\n") + 1]
    results = _results(path, whole_lines, plan)
    if len(whole_lines) < len(content):
        os.truncate(path, len(whole_lines))  # A killed run can leave half a line.
    return results


def append(path: Path, rows: pd.DataFrame) -> None:
    try:
        with path.open("ab") as file:
            file.write(rows.to_csv(header=False, index=False, lineterminator="\n").encode())
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


def _check_settings(path: Path, sidecar: Path, settings: dict[str, Any]) -> None:
    try:
        stored = json.loads(sidecar.read_bytes())
        version, saved = stored["format_version"], dict(stored["settings"])
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} exists, but its settings cannot be read from {sidecar}; choose another name"
        ) from None
    if version != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, but this jaxmatch reads {FORMAT_VERSION}; upgrade it")
    if changed := [name for name in saved | settings if saved.get(name) != settings.get(name)]:
        raise ValueError(
            f"{path} holds a sweep with different settings ({', '.join(changed)}; see {sidecar}); choose another name"
        )


def _results(path: Path, content: bytes, plan: Plan) -> np.ndarray:
    """Reads the saved rows, which must be the plan's first."""
    try:
        # As text, since older pandas does not parse floats exactly.
        saved = pd.read_csv(io.BytesIO(content), dtype=str)
        numbers = saved.assign(status=saved["status"] != "ok").reindex(columns=RESULTS).to_numpy(object).astype(float)
        if plan.table(range(len(saved)), numbers).to_csv(index=False).splitlines() == content.decode().splitlines():
            return numbers
    except (ValueError, KeyError):
        pass
    raise ValueError(f"the rows of {path} have been changed, so the sweep cannot resume; choose another name")


def _settings(plan: Plan) -> dict[str, Any]:
    """Everything that the results depend on. A method's defaults count, as a later release may change them."""
    settings: dict[str, Any] = {name: getattr(plan, name) for name in ("base_seed", "known_A", "known_sigma", "dtype")}
    settings |= plan.axes | {"swept": plan.swept}
    if plan.traced["seed"] == list(range(len(plan.traced["seed"]))):
        settings["seed"] = len(plan.traced["seed"])
    for name, method in plan.methods.items():
        own = method.solver if method.solver and not method.solver.__module__.startswith("jaxmatch.") else None
        defaults = {option: value for option, value in method.options.items() if option not in plan.axes}
        settings[f"method {name}"] = defaults | ({"solver": own} if own else {})
    return json.loads(json.dumps(settings, default=_fingerprint))


def _fingerprint(value: Any) -> Any:
    """What tells one function from another across runs: its name, its code and the numbers it holds."""
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if hasattr(value, "tolist"):
        return value.tolist()
    if code := getattr(getattr(value, "__wrapped__", value), "__code__", None):
        held = [*code.co_consts, *(cell.cell_contents for cell in getattr(value, "__closure__", None) or ())]
        numbers = [item for item in held if isinstance(item, int | float)]
        return (
            f"{value.__name__} {hashlib.sha256(repr((code.co_code, code.co_names, numbers)).encode()).hexdigest()[:12]}"
        )
    return type(value).__name__
