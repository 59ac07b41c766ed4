"""Rust source text for rustdoc's types, bounds and generics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from ..check import Json, Unable
from .rustdoc import Crate, Definition, variant

# The modules of other crates' items that the released API mentions. The rest are at their roots.
FOREIGN_MODULES = {
    ("prost", "DecodeContext"): "prost::encoding",
    ("prost", "WireType"): "prost::encoding",
    ("tonic", "Body"): "tonic::body",
    ("tonic", "Channel"): "tonic::transport",
    ("tonic", "CompressionEncoding"): "tonic::codec",
    ("tonic", "Endpoint"): "tonic::transport",
    ("tonic", "Error"): "tonic::transport",
    ("tonic", "GrpcService"): "tonic::client",
    ("tonic", "InterceptedService"): "tonic::service::interceptor",
    ("tonic", "Interceptor"): "tonic::service",
    ("tonic", "NamedService"): "tonic::server",
    ("tonic", "StdError"): "tonic::codegen",
}

# A generated client's `T::Error` is ambiguous once a method's bounds join those of its `impl`.
SPELLED_OUT = {("T", "GrpcService"): "<T as ::tonic::client::GrpcService<::tonic::body::Body>>"}


@dataclass(frozen=True)
class Syntax:
    crate: Crate
    public_paths: Mapping[Definition, str]
    # What to write for `Self`, and for a lifetime that was left out.
    self_type: str = "Self"
    elided: str = "'_"

    def type(self, tagged: Json) -> str:
        kind, inner = variant(tagged)
        match kind:
            case "primitive":
                return "!" if inner == "never" else str(inner)
            case "generic":
                return self.self_type if inner == "Self" else str(inner)
            case "resolved_path":
                return self.path(inner)
            case "tuple":
                return "(" + "".join(f"{self.type(member)}, " for member in inner) + ")"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                mutable = "mut " if inner["is_mutable"] else ""
                return f"&{self.lifetime(inner['lifetime'])} {mutable}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                bounds = [self.trait(trait) for trait in inner["traits"]]
                if inner["lifetime"]:
                    bounds.append(self.lifetime(inner["lifetime"]))
                return f"(dyn {' + '.join(bounds)})"
            case "function_pointer":
                # Its references have lifetimes of their own.
                own, output = replace(self, elided="'_"), inner["sig"]["output"]
                inputs = ", ".join(own.type(type_) for _, type_ in inner["sig"]["inputs"])
                return f"fn({inputs}) -> {own.type(output) if output else '()'}"
            case "qualified_path":
                return f"{self.qualifier(inner)}::{inner['name']}"
        raise Unable(f"the API check cannot write a type of the kind {kind}")

    def qualifier(self, associated: Json) -> str:
        owner, trait = self.type(associated["self_type"]), associated["trait"]
        if trait["path"]:
            return f"<{owner} as {self.path(trait)}>"
        # The source has `T::Name`, and rustdoc gives the trait without its arguments.
        return SPELLED_OUT.get((owner, self.crate.definition(trait["id"])[-1]), owner)

    def lifetime(self, name: str | None) -> str:
        return self.elided if name in (None, "'_") else str(name)

    def path(self, path: Json, constraints: Iterable[str] = ()) -> str:
        """A type or trait with its arguments. `constraints` fix a trait's associated types."""
        name = self.public_path(self.crate.definition(path["id"]))
        kind, inner = variant(path["args"] or {"angle_bracketed": {"args": [], "constraints": []}})
        if kind == "parenthesized":
            # A closure's references have lifetimes of their own.
            own = Syntax(self.crate, self.public_paths, self.self_type)
            output = f" -> {own.type(inner['output'])}" if inner["output"] else ""
            return f"{name}({', '.join(map(own.type, inner['inputs']))}){output}"
        written = [*map(self.argument, inner["args"]), *map(self.constraint, inner["constraints"])]
        return name + angled([*written, *constraints])

    def public_path(self, definition: Definition) -> str:
        crate, name = definition[0], definition[-1]
        if crate.startswith("dedn_"):
            return self.public_paths[definition]
        if crate in ("core", "alloc", "std"):
            return f"::std::{definition[1]}::{name}"
        return f"::{FOREIGN_MODULES.get((crate, name), crate)}::{name}"

    def argument(self, tagged: Json) -> str:
        kind, inner = variant(tagged)
        match kind:
            case "lifetime":
                return self.lifetime(inner)
            case "type":
                return self.type(inner)
        raise Unable(f"the API check cannot write an argument of the kind {kind}")

    def constraint(self, constraint: Json) -> str:
        kind, inner = variant(constraint["binding"])
        if kind == "equality":
            return f"{constraint['name']} = {self.type(inner['type'])}"
        return f"{constraint['name']}: {self.bounds(inner)}"

    def trait(self, bound: Json) -> str:
        lifetimes = [parameter["name"] for parameter in bound["generic_params"]]
        binder = f"for{angled(lifetimes)} " if lifetimes else ""
        maybe = "?" if bound.get("modifier") == "maybe" else ""
        return binder + maybe + self.path(bound["trait"])

    def bounds(self, bounds: Iterable[Json]) -> str:
        return " + ".join(map(self.bound, bounds))

    def bound(self, tagged: Json) -> str:
        kind, inner = variant(tagged)
        match kind:
            case "trait_bound":
                return self.trait(inner)
            case "outlives":
                return self.lifetime(inner)
            case "use":
                return f"use<{', '.join(variant(captured)[1] for captured in inner)}>"
        raise Unable(f"the API check cannot write a bound of the kind {kind}")

    def generics(self, *scopes: Json) -> "Generics":
        """The parameters of nested items, such as an `impl` and its method, as one list."""
        lifetimes, types, predicates = [], [], []
        for scope in scopes:
            for parameter in scope["params"]:
                name, (kind, inner) = parameter["name"], variant(parameter["kind"])
                if kind == "lifetime":
                    lifetimes.append(name)
                    predicates += [f"{name}: {longer}" for longer in inner["outlives"]]
                elif not inner["is_synthetic"]:  # An `impl Trait` argument stays where it is.
                    types.append(name)
                    if inner["bounds"]:
                        predicates.append(f"{name}: {self.bounds(inner['bounds'])}")
            predicates += map(self.predicate, scope["where_predicates"])
        return Generics(tuple(lifetimes), tuple(types), tuple(predicates))

    def predicate(self, tagged: Json) -> str:
        kind, inner = variant(tagged)
        if kind == "lifetime_predicate":
            return f"{inner['lifetime']}: {' + '.join(inner['outlives'])}"
        return f"{self.type(inner['type'])}: {self.bounds(inner['bounds'])}"


@dataclass(frozen=True)
class Generics:
    lifetimes: tuple[str, ...]
    types: tuple[str, ...]
    predicates: tuple[str, ...]

    @property
    def parameters(self) -> str:
        return angled([*self.lifetimes, *self.types])

    @property
    def where(self) -> str:
        return f"where {', '.join(self.predicates)}" if self.predicates else ""


def angled(entries: list[str]) -> str:
    return f"<{', '.join(entries)}>" if entries else ""
