"""Saving and loading. The stored state is plain dictionaries and arrays, with a format number."""

import pickle
from dataclasses import replace
from typing import Any

from statsmodels.iolib.openfile import get_file_obj
from statsmodels.iolib.smpickle import load_pickle

from ssprobit.data import serialization
from ssprobit.data.history import History
from ssprobit.data.types import File
from ssprobit.estimation.estimates import Estimates
from ssprobit.estimation.posterior import Posterior
from ssprobit.exceptions import SSProbitWarning, warn
from ssprobit.inference.records import Checkpoint, Filtered, Smoothed
from ssprobit.results.core import Core, Results
from ssprobit.results.source import SavedModel
from ssprobit.system import System


class Storage(Core):
    def save(self, fname: File, remove_data: bool = False) -> None:
        """Pickle the results.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write.
        remove_data : bool
            Leave stored draws and particles out of the file. The outcomes and regressors stay,
            since every result is computed from them. These results are never changed.
        """
        results = self
        if remove_data:
            warn(
                "remove_data leaves out draws and particles only. The saved file still holds the "
                "outcomes and the regressors.",
                SSProbitWarning,
            )
            smoothed, filtered = (vars(self).get(name) for name in ("_smoothed", "_filtered"))
            results = self._with(
                smoothed=smoothed and replace(smoothed, draws=None),
                filtered=filtered and replace(filtered, kept={}),
            )
        stream = pickle.dumps(results, protocol=4)  # first, so that a failure spoils no file
        with get_file_obj(fname, "wb") as file:
            file.write(stream)

    @classmethod
    def load(cls: type[Results], fname: File) -> Results:
        """Load results that `save` wrote.

        Unpickling can run any code: load only files that you trust. A model class of your own
        must be importable under the name that it had.

        Parameters
        ----------
        fname : str, path or binary file
            Where to read.
        """
        results = load_pickle(fname)
        if not isinstance(results, cls):
            raise TypeError(f"The file holds a {type(results).__name__}, not ssprobit results.")
        return results

    def __getstate__(self) -> dict[str, Any]:
        history, known = self._history, vars(self)
        parts = [history] if history.earlier is None else [history.earlier.whole, history]
        smoothed, filtered = known.get("_smoothed"), known.get("_filtered")
        return serialization.pack(
            {
                "model": self._source.saved(),
                "history": [{"sample": h.sample, "system": h.system.as_dict()} for h in parts],
                "estimates": dict(vars(self._estimates)),
                "llf": known.get("_llf"),
                "smoother": self._smoother,
                "posterior": self._posterior and dict(vars(self._posterior)),
                "smoothed": smoothed and dict(vars(smoothed)),
                "first": self._first and _store(self._first),
                "filtered": filtered
                and {
                    **vars(filtered),
                    "start": _store(filtered.start),
                    "end": _store(filtered.end),
                },
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, history = serialization.unpack(state), None
        for part in state["history"]:
            history = History(part["sample"], System(**part["system"]), history)
        assert history is not None
        estimates, filtered = Estimates(**state["estimates"]), state["filtered"]
        if filtered:
            filtered = Filtered(
                **{**filtered, **{k: _restore(filtered[k]) for k in ("start", "end")}}
            )
        model: SavedModel = state["model"]
        Core.__init__(
            self,
            model._source(estimates.params),
            history,
            estimates,
            llf=state["llf"],
            smoother=state["smoother"],
            smoothed=state["smoothed"] and Smoothed(**state["smoothed"]),
            first=state["first"] and _restore(state["first"]),
            filtered=filtered,
            posterior=state.get("posterior") and Posterior(**state["posterior"]),
        )


def _store(checkpoint: Checkpoint) -> dict[str, Any]:
    return {**vars(checkpoint), "tail": checkpoint.tail.as_dict()}


def _restore(stored: dict[str, Any]) -> Checkpoint:
    return Checkpoint(**{**stored, "tail": System(**stored["tail"])})
