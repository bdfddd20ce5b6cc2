"""A request with everything that it refers to looked up, so that its answer depends on nothing else."""

import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from app import __version__
from app.documents import Document
from app.errors import InvalidRequest
from app.service.answers import Provenance
from app.service.context import Context
from app.service.markets import as_stored, document_of, drift_of, find_market, key_of
from app.service.parameter_sets import find_parameter_set
from app.service.requests import MarketChoice, MarketRequest, ModelChoice
from app.service.stored import MarketReference
from app.service.validation import validated
from app.store.keys import KeyFilter
from app.store.parameter_sets import SetRecord
from app.store.records import digest
from pricing_core import MODELS, CalibrationResult, Market, code_digest
from pricing_core.cautions import Caution
from pricing_core.market.readings import changed_reading
from pricing_core.models.fitted import ModelOrFit
from pricing_core.models.warrant import STALE
from pricing_core.values import Frozen

RequestT = TypeVar("RequestT", bound=Frozen)
MarketRequestT = TypeVar("MarketRequestT", bound=MarketRequest)


class Quoted(BaseModel):
    """A stored market with the `CalibrationResult` of its set. Both stay JSON until a calculation needs them."""

    market: Document
    fitted: Document | None = None


class Task(BaseModel, Generic[RequestT]):
    """What a job's record holds. In `request`, the market is inline and a chosen model has its parameters."""

    kind: str
    request: RequestT
    provenance: Provenance
    source_market: Market | None = None
    """The market that `from_market` names."""
    stored_sets: list[Document] = []
    """The market's current parameter sets, each with `stale`, for the operations that ask for them."""
    joint_markets: list[tuple[Market, int | None]] = []
    """The markets that `joint_with` names, with their versions."""
    markets: list[Quoted] = []
    """The markets of a calculation on a book."""
    fitted: Document | None = None
    """The chosen model's `CalibrationResult`: that of the stored set or, once it is known, of a fit on the spot."""
    cautions: list[tuple[str, str]] = []
    """The codes and texts of warnings that only the store can give."""

    @cached_property
    def json_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    @cached_property
    def identity(self) -> str:
        """The cache key. The provenance brings in the versions of the market, the parameter set and the code."""
        return hashlib.sha256(self.model_dump_json(exclude={"fitted"}).encode()).hexdigest()

    @property
    def spot_choice(self) -> ModelChoice | None:
        """The request's model, if it is to be fitted on the spot."""
        choice = getattr(self.request, "model", None)
        return choice if isinstance(choice, ModelChoice) and choice.calibrate and not self.markets else None

    @cached_property
    def fit_identity(self) -> str:
        """The cache key of a fit on the spot, which requests for other trades and other calculations share."""
        assert self.spot_choice is not None
        recipe = self.spot_choice.model_dump(mode="json", exclude={"from_market"})
        return digest({"fit": recipe, "market": document_of(self.source_market or self.market), "code": code_digest()})

    @property
    def market(self) -> Market:
        assert isinstance(self.request, MarketRequest)
        assert isinstance(self.request.market, Market)
        return self.request.market

    def model(self, choice: ModelChoice) -> ModelOrFit:
        """The chosen model, before it is applied to a bespoke pool."""
        if self.fitted is not None:
            return CalibrationResult.model_validate(self.fitted)
        return validated(MODELS[choice.type], choice.parameters, "model", "parameters")

    def model_if_any(self, choice: ModelChoice | None) -> ModelOrFit | None:
        return None if choice is None else self.model(choice)


def resolve(
    context: Context, kind: str, request: MarketRequestT, *, with_stored_sets: bool = False
) -> Task[MarketRequestT]:
    """The task of a request on one market."""
    market, version = _market(context, request.market, "/market")
    provenance = Provenance(
        index=market.index,
        series=market.series,
        date=market.date,
        market_version=version,
        software_version=__version__,
        code_digest=code_digest(),
    )
    resolved: Document = {"market": market}
    source, fitted, cautions = None, None, list(filter(None, [drift_of(context, market)]))
    choice = getattr(request, "model", None)
    if isinstance(choice, ModelChoice):
        origin: Document = {"model": choice.type}
        if choice.from_market is not None:
            source, version = _market(context, choice.from_market, "/model/from_market")
            origin["from_market"] = str(key_of(source))
        if choice.parameters is None and not choice.calibrate:
            stored = _stored_set(context, source or market, choice)
            resolved["model"] = choice.model_copy(update={"parameters": stored["parameters"], "version": None})
            stale = staleness(stored, source or market, version)
            fitted = fit_of(stored)
            cautions += [stale] if stale else []
            origin |= {
                "parameter_set": stored["name"],
                "parameter_set_version": stored["version"],
                "stale": bool(stale),
            }
        provenance = provenance.model_copy(update=origin)
    task: Task[MarketRequestT] = Task[type(request)](  # type: ignore[misc, operator]
        kind=kind,
        request=request.model_copy(update=resolved),
        provenance=provenance,
        source_market=source,
        stored_sets=_current_sets(context, market, provenance.market_version) if with_stored_sets else [],
        joint_markets=[
            _market(context, other, f"/joint_with/{k}") for k, other in enumerate(getattr(request, "joint_with", ()))
        ],
        fitted=fitted,
        cautions=[(caution.code, str(caution)) for caution in cautions],
    )
    if task.spot_choice and (known := context.store.cache.get(task.fit_identity)):
        task.fitted = json.loads(known)
    return task


def fit_of(stored: Mapping[str, Any]) -> Document:
    """The part of a parameter set that is a `CalibrationResult`."""
    return {name: stored[name] for name in ("type", "parameters", "fit", "recipe") if name in stored}


def _market(context: Context, choice: MarketChoice, pointer: str) -> tuple[Market, int | None]:
    if not isinstance(choice, MarketReference):
        return as_stored(context, choice), None
    record = find_market(context, choice, pointer)
    return Market.model_validate(record["market"]), record["version"]


def _stored_set(context: Context, market: Market, choice: ModelChoice) -> SetRecord:
    key, name = key_of(market), choice.name or choice.type
    if key is None:
        raise InvalidRequest(
            "give the model's parameters, or calibrate: true. A market without index and series has no stored set",
            pointer="/model/parameters",
        )
    stored = find_parameter_set(context, key, name, choice.version, model_type=choice.type)
    if stored["type"] != choice.type:
        raise InvalidRequest(f"the parameter set {key}/{name} is of type {stored['type']}", pointer="/model/type")
    return stored


def staleness(stored: Mapping[str, Any], market: Market, version: int | None) -> Caution | None:
    """Why a set no longer fits its market, if it does not. Another version with the same content still fits."""
    if version != stored["market_version"] and stored["market_digest"] != digest(document_of(market)):
        return STALE
    return None if "recipe" in stored else changed_reading(market)


def _current_sets(context: Context, market: Market, version: int | None) -> list[Document]:
    key, sets = key_of(market), context.store.parameter_sets
    if key is None:
        return []
    records = sets.read([entry for entry in sets.find(KeyFilter.only(key)) if entry.current])
    return [record | {"stale": bool(staleness(record, market, version))} for record in records]
