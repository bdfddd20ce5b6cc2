"""Whether one OpenAPI spec only adds to another, judged by structure and not by wording."""

import math
import re

from hypothesis import Phase, find, settings, strategies
from hypothesis.errors import NoSuchExample

_LOWER = (("minimum", "exclusiveMinimum"), ("minLength",), ("minItems",), ("minProperties",))
_UPPER = (("maximum", "exclusiveMaximum"), ("maxLength",), ("maxItems",), ("maxProperties",))

# A stored market comes back as it was sent, so it lacks a field only for a caller who left that field out.
_ECHOES = ("StoredMarket",)


def losses(old, new):
    """Everything that `old` promised and `new` does not, each as a sentence that starts with its place."""
    return list(dict.fromkeys(_Comparison(old, new).whole()))


def _limit(schema, names, sign):
    """The tightest bound, in an order in which a larger one allows more."""
    return min(((sign * schema[n], not n.startswith("exclusive")) for n in names if n in schema), default=(math.inf,))


def _values(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _text_outside(old, new):
    """A text that the old pattern matches and the new one does not, if one can be found."""
    search = settings(max_examples=200, database=None, derandomize=True, phases=[Phase.generate])
    try:
        return [
            find(strategies.from_regex(old, fullmatch=True), lambda text: not re.search(new, text), settings=search)
        ]
    except NoSuchExample:
        return []


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new, self.known = old, new, {}

    def whole(self):
        schemas = self.new["components"]["schemas"]
        yield from (f"{name}: the schema is gone" for name in self.old["components"]["schemas"] if name not in schemas)
        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                place = f"{method.upper()} {path}"
                if new := self.new["paths"].get(path, {}).get(method):
                    yield from self.operation(old, new, place)
                else:
                    yield f"{place}: the route is gone"
        # Some schemas are reached only through a variant.
        compared = {before for before, after, _ in self.known if before == after}
        for name in self.old["components"]["schemas"].keys() & schemas.keys():
            if (reference := {"$ref": f"#/components/schemas/{name}"})["$ref"] not in compared:
                yield from self.schema(reference, reference, name, False)

    def operation(self, old, new, place):
        if old["operationId"] != new["operationId"]:
            yield f"{place}: its operationId has changed"
        before, after = ({(p["in"], p["name"]): p for p in side.get("parameters", ())} for side in (old, new))
        for key, parameter in before.items():
            if key in after:
                yield from self.schema(parameter["schema"], after[key]["schema"], f"{place} {key[1]}", False)
            else:
                yield f"{place}: the parameter {key[1]} is gone"
        for key, parameter in after.items():
            if parameter.get("required") and not before.get(key, {}).get("required"):
                yield f"{place}: the parameter {key[1]} is newly required"
        before, after = old.get("requestBody", {}), new.get("requestBody", {})
        if after.get("required") and not before.get("required"):
            yield f"{place}: a body is newly required"
        yield from self.content(before, after, f"{place} body", False)
        for status, response in old["responses"].items():
            if status in new["responses"]:
                before, after = _resolved(self.old, response), _resolved(self.new, new["responses"][status])
                yield from self.content(before, after, f"{place} {status}", True)
            else:
                yield f"{place}: the status {status} is gone"

    def content(self, old, new, place, is_answer):
        for media_type, described in old.get("content", {}).items():
            if media_type in new.get("content", {}):
                yield from self.schema(described["schema"], new["content"][media_type]["schema"], place, is_answer)
            else:
                yield f"{place}: {media_type} is gone"

    def schema(self, old, new, place, is_answer):
        """The ways in which `new` refuses a value that `old` allows."""
        if new is True or old is False:
            return []
        if new is False:
            return [f"{place}: it is no longer allowed"]
        old = {} if old is True else old
        if "$ref" in old and "$ref" in new:
            pair, name = (old["$ref"], new["$ref"], is_answer), old["$ref"].rpartition("/")[2]
            if pair not in self.known:
                self.known[pair] = []  # A schema may contain itself.
                before, after = _resolved(self.old, old), _resolved(self.new, new)
                self.known[pair] = self.schema(before, after, name, is_answer and name not in _ECHOES)
            return self.known[pair]
        default = old.get("default")
        if not is_answer and isinstance(default, str | int | float) and new.get("default", default) != default:
            return [f"{place}: the default has changed"]
        if choices := old.get("anyOf") or old.get("oneOf"):
            return [loss for choice in choices for loss in self.schema(choice, new, place, is_answer)]
        if "discriminator" in new and "properties" in new and "properties" in old:
            return list(self.specialised(old, new, place, is_answer))
        if choices := new.get("anyOf") or new.get("oneOf"):
            outcomes = [(self.schema(old, choice, place, is_answer), choice) for choice in choices]
            return min(outcomes, key=lambda o: (bool(o[0]), o[1].get("$ref") != old.get("$ref"), len(o[0])))[0]
        if "$ref" in old or "$ref" in new:
            return self.schema(_resolved(self.old, old), _resolved(self.new, new), place, is_answer)
        return list(self.plain(old, new, place, is_answer))

    def specialised(self, old, new, place, is_answer):
        """An object that keeps its fields, and now has a variant that says more about them for each value of a tag."""
        tag, variants = new["discriminator"]["propertyName"], new["discriminator"]["mapping"]
        yield from (
            f"{place}: {tag} {value} is gone" for value in _values(old["properties"][tag]) if value not in variants
        )
        yield from self.plain(old, new, place, is_answer)

    def plain(self, old, new, place, is_answer):
        if "type" in new and old.get("type") != new["type"] and (old.get("type"), new["type"]) != ("integer", "number"):
            yield f"{place}: {old.get('type', 'any value')} has become {new['type']}"
            return
        if is_answer and old.get("type") == "object" and not old.get("properties") and new.get("properties"):
            return  # An answer that was any object may be described more closely.
        if (allowed := _values(new)) and not all(value in allowed for value in _values(old) or [object()]):
            yield f"{place}: fewer values are allowed"
        for groups, sign in ((_LOWER, -1), (_UPPER, 1)):
            yield from (f"{place}: {g[0]} is tighter" for g in groups if _limit(new, g, sign) < _limit(old, g, sign))
        if new.get("format", old.get("format")) != old.get("format"):
            yield f"{place}: the format has changed"
        if new.get("pattern", old.get("pattern")) != old.get("pattern"):
            texts = _values(old) or _text_outside(old.get("pattern", ".*"), new["pattern"])
            yield from (f"{place}: the pattern refuses {t!r}" for t in texts if not re.search(new["pattern"], t))
        for part in ("items", "propertyNames"):
            if part in new:
                yield from self.schema(old.get(part, True), new[part], f"{place}[]", is_answer)
        if old.get("type") == "object":
            yield from self.fields(old, new, place, is_answer)

    def fields(self, old, new, place, is_answer):
        for name, field in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.schema(field, new["properties"][name], f"{place}.{name}", is_answer)
            elif is_answer or "properties" in new:
                yield f"{place}: the field {name} is gone"
        others = (side.get("additionalProperties", True) for side in (old, new))
        yield from self.schema(*others, f"{place}.*", is_answer)
        before, after = set(old.get("required", ())), set(new.get("required", ()))
        if is_answer:
            yield from (f"{place}: the field {name} may now be missing" for name in sorted(before - after))
        else:
            yield from (f"{place}: the field {name} is newly required" for name in sorted(after - before))


def _resolved(spec, part):
    if "$ref" not in part:
        return part
    _, _, section, name = part["$ref"].split("/")
    return spec["components"][section][name]
