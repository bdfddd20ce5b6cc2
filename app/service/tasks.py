"""A request with everything that it refers to looked up, so that its answer depends on nothing else."""

import hashlib
from functools import cached_property
from typing import Generic, TypeVar

from pydantic import BaseModel

from app import __version__
from app.errors import InvalidRequest
from app.service.answers import Provenance
from app.service.context import Context
from app.service.markets import document_of, find_market, key_of
from app.service.parameter_sets import find_parameter_set
from app.service.requests import MarketChoice, MarketReference, MarketRequest, ModelChoice
from app.service.validation import validated
from app.store.keys import KeyFilter
from app.store.records import Document, digest
from pricing_core import MODELS, Market, Model, code_digest

RequestT = TypeVar("RequestT", bound=MarketRequest)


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

    @cached_property
    def json_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    @cached_property
    def identity(self) -> str:
        """The cache key. The provenance brings in the versions of the market, the parameter set and the code."""
        return hashlib.sha256(self.json_bytes).hexdigest()

    @property
    def market(self) -> Market:
        assert isinstance(self.request.market, Market)
        return self.request.market

    def model(self, choice: ModelChoice) -> Model:
        model = validated(MODELS[choice.type], choice.parameters, "model", "parameters")
        return model if self.source_market is None else model.for_pool(self.source_market, self.market)

    def model_if_any(self, choice: ModelChoice | None) -> Model | None:
        return None if choice is None else self.model(choice)


def resolve(context: Context, kind: str, request: RequestT, *, with_stored_sets: bool = False) -> Task[RequestT]:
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
    source = None
    choice = getattr(request, "model", None)
    if isinstance(choice, ModelChoice):
        origin: Document = {"model": choice.type}
        if choice.from_market is not None:
            source, version = _market(context, choice.from_market, "/model/from_market")
            origin["from_market"] = str(key_of(source))
        if choice.parameters is None:
            stored = _stored_set(context, source or market, choice)
            resolved["model"] = choice.model_copy(update={"parameters": stored["parameters"], "version": None})
            stale = _is_stale(stored, source or market, version)
            origin |= {"parameter_set": stored["name"], "parameter_set_version": stored["version"], "stale": stale}
        provenance = provenance.model_copy(update=origin)
    return Task[type(request)](  # type: ignore[misc, operator]
        kind=kind,
        request=request.model_copy(update=resolved),
        provenance=provenance,
        source_market=source,
        stored_sets=_current_sets(context, market, provenance.market_version) if with_stored_sets else [],
        joint_markets=[
            _market(context, other, f"/joint_with/{k}") for k, other in enumerate(getattr(request, "joint_with", ()))
        ],
    )


def _market(context: Context, choice: MarketChoice, pointer: str) -> tuple[Market, int | None]:
    if not isinstance(choice, MarketReference):
        return choice, None
    record = find_market(context, choice, pointer)
    return Market.model_validate(record["market"]), record["version"]


def _stored_set(context: Context, market: Market, choice: ModelChoice) -> Document:
    key, name = key_of(market), choice.name or choice.type
    if key is None:
        raise InvalidRequest(
            "give the model's parameters: a market without index and series has no stored parameter set",
            pointer="/model/parameters",
        )
    stored = find_parameter_set(context, key, name, choice.version, model_type=choice.type)
    if stored["type"] != choice.type:
        raise InvalidRequest(f"the parameter set {key}/{name} is of type {stored['type']}", pointer="/model/type")
    return stored


def _is_stale(stored: Document, market: Market, version: int | None) -> bool:
    """An inline market, or a later version that restores the fitted one, is told by its content."""
    return version != stored["market_version"] and stored["market_digest"] != digest(document_of(market))


def _current_sets(context: Context, market: Market, version: int | None) -> list[Document]:
    key, sets = key_of(market), context.store.parameter_sets
    if key is None:
        return []
    records = sets.read([entry for entry in sets.find(KeyFilter.only(key)) if entry.current])
    return [record | {"stale": _is_stale(record, market, version)} for record in records]
