"""Saving and loading. The stored state is plain dictionaries and arrays, with a format number."""

import pickle
from dataclasses import replace
from typing import Any

from statsmodels.iolib.openfile import get_file_obj
from statsmodels.iolib.smpickle import load_pickle

from ssprobit.data.history import History
from ssprobit.data.types import File
from ssprobit.estimation.estimates import Estimates, LogLikelihood
from ssprobit.estimation.posterior import Posterior
from ssprobit.exceptions import SSProbitWarning, warn
from ssprobit.formats import codecs, serialization
from ssprobit.inference.records import Method
from ssprobit.results.core import Core, Results
from ssprobit.results.source import SavedModel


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
        return serialization.pack(
            {
                "model": self._source.saved(),
                "samples": [part.sample for part in parts],
                "system": codecs.store_system(history.whole.system),
                "estimates": dict(vars(self._estimates)),
                "llf": tuple(known["_llf"]) if "_llf" in known else None,
                "posterior": self._posterior and dict(vars(self._posterior)),
                "smoother": tuple(self._smoother),
                "smoothed": codecs.store_smoothed(known.get("_smoothed")),
                "filter": tuple(self._filter),
                "filtered": codecs.store_filtered(known.get("_filtered")),
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = serialization.unpack(state)
        (first, *later), system = state["samples"], codecs.restore_system(state["system"])
        history = History(first.then(later), system).split(len(first) if later else 0)
        if history.earlier is not None:  # joining them may have changed their labels
            history = History(later[0], history.system, History(first, history.earlier.system))
        estimates = Estimates(**state["estimates"])
        model: SavedModel = state["model"]
        Core.__init__(
            self,
            model._source(estimates.params),
            history,
            estimates,
            llf=state["llf"] and LogLikelihood(*state["llf"]),
            smoother=Method(*state["smoother"]),
            smoothed=codecs.restore_smoothed(state["smoothed"]),
            filter=Method(*state["filter"]),
            filtered=codecs.restore_filtered(state["filtered"]),
            posterior=state.get("posterior") and Posterior(**state["posterior"]),
        )
