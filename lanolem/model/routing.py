"""scikit-learn's metadata routing. The library is imported only when it asks."""

import sys
from copy import deepcopy
from typing import Any, Self

from lanolem.model.arguments import check_keywords
from lanolem.model.settings import Configurable

_METADATA = {"fit": ("t", "u", "std"), "score": ("t", "u", "std"), "predict": ("t", "u")}
_Request = bool | str | None


class Routable(Configurable):
    """Asks a pipeline or a search for `t`, `u` and `std`, which it must never go without."""

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which of its keywords to pass on. By default, `t`, `u` and `std`.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest

        Examples
        --------
        >>> sorted(est.get_metadata_routing().consumes("score", ["u", "groups"]))
        ['u']
        """
        from sklearn.utils.metadata_routing import MetadataRequest

        routing, changed = MetadataRequest(type(self).__name__), vars(self).get("_requests", {})
        for method, names in _METADATA.items():
            for name in names:
                alias = changed.get((method, name), True)
                getattr(routing, method).add_request(param=name, alias=alias)
        # A pipeline always offers weights. With no request, it drops None and refuses real ones.
        routing.score.add_request(param="sample_weight", alias=None)
        return routing

    def set_fit_request(self, **requests: _Request) -> Self:
        """Change what scikit-learn's metadata routing passes to `fit`.

        Parameters
        ----------
        **requests : bool, str or None
            For `t`, `u` or `std`: whether to pass it, or the name under which it comes.

        Returns
        -------
        self

        Examples
        --------
        >>> LaNoLemODE().set_fit_request(u="dose")
        LaNoLemODE()
        """
        return self._request("fit", requests)

    def set_score_request(self, **requests: _Request) -> Self:
        """Change what scikit-learn's metadata routing passes to `score`.

        Parameters
        ----------
        **requests : bool, str or None
            As for `set_fit_request`.

        Returns
        -------
        self

        Examples
        --------
        >>> LaNoLemODE().set_score_request(std=False)
        LaNoLemODE()
        """
        return self._request("score", requests)

    def set_predict_request(self, **requests: _Request) -> Self:
        """Change what scikit-learn's metadata routing passes to `predict`.

        Parameters
        ----------
        **requests : bool, str or None
            As for `set_fit_request`, for `t` and `u`.

        Returns
        -------
        self

        Examples
        --------
        >>> LaNoLemODE().set_predict_request(u="dose")
        LaNoLemODE()
        """
        return self._request("predict", requests)

    def __sklearn_clone__(self) -> Self:
        clone = type(self)(**deepcopy(self.get_params()))
        if "_requests" in vars(self):
            vars(clone)["_requests"] = vars(self)["_requests"]
        return clone

    def _request(self, method: str, requests: dict[str, _Request]) -> Self:
        owner = f"{type(self).__name__}.{method}"
        check_keywords(requests, _METADATA[method], owner, "argument")
        changed = {(method, name): alias for name, alias in requests.items()}
        vars(self)["_requests"] = vars(self).get("_requests", {}) | changed
        return self


def routing_advice() -> str:
    """What a user of scikit-learn's model selection must do for `u` to reach `score`."""
    sklearn = sys.modules.get("sklearn")
    if sklearn is None or sklearn.get_config()["enable_metadata_routing"]:
        return ""
    return (
        " scikit-learn's searches pass u to score only after "
        "sklearn.set_config(enable_metadata_routing=True)."
    )
