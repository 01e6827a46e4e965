"""Side terms as fields of a saved file: numbers and names, and never code."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.side.functions import FUNCTIONS, Divergence
from otmodel.model.side.terms import SideTerm, SideTerms
from otmodel.numerics.arrays import distinct


def side_fields(terms: SideTerms) -> dict[str, Any]:
    functions, fields = [term.function for term in terms.terms], dict[str, Any]()
    for k, block in enumerate(terms.maps):
        if sparse.issparse(block):
            listed = block.tocoo()
            fields[f"side_{k}_pairs"], fields[f"side_{k}_rows"] = np.array(listed.coords, np.int64)
            fields[f"side_{k}_values"] = listed.data
        else:
            fields[f"side_{k}"] = block
    references = [f.reference for f in functions if isinstance(f, Divergence)]
    return {
        "side_terms": [
            {"kind": f.kind, "shape": t.shape, "weights": len(f.weights), "name": t.name}
            for t, f in zip(terms.terms, functions, strict=True)
        ],
        "side_blocks": [block.shape[1] for block in terms.maps],
        "side_offsets": terms.offsets,
        "side_weights": np.concatenate([f.weights for f in functions]),
        "side_references": np.concatenate([np.zeros(0), *references]),
        **fields,
    }


def read_side_terms(reader: Any) -> SideTerms:
    """From a `layout.Reader`. Whatever would make a term mean something else is refused."""
    pairs, widths = reader.m * reader.n, reader.array("side_blocks", (None,), int).tolist()
    offsets = reader.array("side_offsets", (sum(widths),))
    weights, references = (reader.array(f"side_{k}", (None,)) for k in ("weights", "references"))
    positive = np.append(weights, references)
    _require(np.all((positive > 0) & (positive < np.inf)), "a weight that is not positive")
    terms = []
    for entry in reader.plain("side_terms", list):
        _require(isinstance(entry, dict) and str(entry.get("kind")) in FUNCTIONS, "an unknown kind")
        kind, shape, count = FUNCTIONS[entry["kind"]], entry.get("shape"), entry.get("weights")
        sizes = [*shape, count] if isinstance(shape, list) else [None]
        _require(all(type(size) is int and size >= 0 for size in sizes), "a size that is no count")
        size = math.prod(shape)
        fits = count and size % count == 0 if kind.grouped else count == size * (not kind.hard)
        _require(size and fits and count <= len(weights), "weights that do not fit")
        arguments, weights = [weights[:count]], weights[count:]
        if kind is Divergence:
            _require(size <= len(references), "too few references")
            arguments, references = [*arguments, references[:size]], references[size:]
        terms.append(SideTerm(kind(*arguments), tuple(shape), str(entry.get("name"))))
    whole = sum(term.size for term in terms) == len(offsets) and min(widths, default=0) > 0
    _require(whole and not len(weights) + len(references), "sizes that do not add up")
    maps = tuple(_block(reader, f"side_{k}", (pairs, width)) for k, width in enumerate(widths))
    numbers = [offsets, *(block.data if sparse.issparse(block) else block for block in maps)]
    _require(all(np.isfinite(array).all() for array in numbers), "a number that is not finite")
    return SideTerms(tuple(terms), maps, offsets)


def _block(reader: Any, name: str, shape: tuple[int, int]) -> Any:
    if name in reader.fields:
        return reader.array(name, shape)
    values = reader.array(f"{name}_values", (None,))
    ends = tuple(reader.array(f"{name}_{k}", values.shape, int) for k in ("pairs", "rows"))
    inside = (
        np.all((index >= 0) & (index < size)) for index, size in zip(ends, shape, strict=True)
    )
    _require(all(inside), "an index out of range")
    _require(len(distinct(ends[0] * shape[1] + ends[1])) == len(values), "a coefficient twice")
    return sparse.csr_array((values, ends), shape=shape)


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise InputError(f"its side terms have {fault}. Correct them, or save the file again.")
