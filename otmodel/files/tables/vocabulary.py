"""The names that people give to rows, columns and keys."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

#: Each is a list of words in lower case, without accents and in the singular.
SUPPLY = """supply supplies capacity capacities available availability stock inventory production
    output ai angebot kapazitat vorrat bestand offre capacite disponibilite oferta capacidad
    disponibilidad offerta aanbod"""
DEMAND = """demand requirement required need needed order request consumption bj bedarf nachfrage
    demande besoin demanda domanda vraag"""
AMOUNT = """weight mass amount quantity quantities qty volume population pop count unit load tonne
    ton people probability prob frequency flow shipped gewicht menge poids quantite peso cantidad"""
WEIGHTS = f"{SUPPLY} {DEMAND} {AMOUNT}"
LIMIT = "capacity capacities cap limit"
COST = """cost price distance dist km mile time duration minute hour rate freight tariff fare value
    length usd eur kosten preis entfernung cout prix costo coste distancia"""
SENDERS = """origin source plant factory factories warehouse depot supplier mill worker quelle werk
    lager usine entrepot origine origen planta almacen"""
RECEIVERS = """destination target sink customer client store market shop task job ziel kunde filiale
    destino cliente"""
ORIGIN = f"{SENDERS} orig src from start i u row von de"
DESTINATION = f"{RECEIVERS} dest dst to end j v col column nach vers"
PLACE = f"""{SENDERS} {RECEIVERS} from to site place location city cities town node point station
    facility standort"""
IDENTIFIER = "id idx index name label key code zip zipcode postcode postal plz no nr number"
REMARK = """note comment remark description address street date phone region zone country state type
    category group class status"""
SUMMARY = """total subtotal totale totaal totaux sum summe gesamt gesamtsumme insgesamt somme suma
    soma итого всего 合计 合計 σ average avg mean median minimum maximum overall std stdev
    mittelwert durchschnitt ø moyenne promedio"""
MARGINS = f"{WEIGHTS} {SUMMARY}"
#: Words that change nothing in a name, as in "Total supply per week" and "origin_id".
FILLER = f"""{IDENTIFIER} total max of per in the at unit ton tonne t kg pallet day week month year
    daily weekly monthly annual plant warehouse factory customer store market source destination
    city node site shipping transport travel matrix usd eur coord coordinate pos position"""
COORDINATES = {
    "lat": "lat latitude lattitude latitud latitudine breite breitengrad",
    "lon": "lon lng long longitude longtitude longitud longitudine lange laenge langengrad",
    "x": "x xcoord east easting",
    "y": "y ycoord north northing",
    "z": "z",
}
#: What stands above labels, whatever they look like.
CORNER = re.compile(
    r"|#|(.*[ _.])?(id|index|name|label)s?|idx|row(names?)?|unnamed: 0|\.\.\.1|source|target|from"
    r"|(source|from|origin)s? ?[/\\] ?\w+|(?!supply).+\\.+",
    re.IGNORECASE,
)


@lru_cache(4096)
def _words(name: str) -> frozenset[str]:
    """The words of a name, without a unit in brackets. "storeLat" has two, and "a_i" one."""
    name = unicodedata.normalize("NFD", name)
    name = re.sub(r"(?<=.)[(\[].*[)\]]|(?<=^[ab])_(?=[ij]$)|[\u0300-\u036f]", "", name)
    return frozenset(
        re.findall(
            r"[^\W\d_]+|\d+",
            re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name).lower(),
        )
    )


@lru_cache
def _forms(words: str) -> frozenset[str]:
    return frozenset(word + s for word in words.split() for s in ("", "s" * (len(word) > 2)))


def mentions(name: str, words: str) -> bool:
    return not _words(name).isdisjoint(_forms(words))


def means(name: str, words: str) -> bool:
    """Whether the name says this and nothing else, as "Supply (t)" does and "Acme Supply" not."""
    return mentions(name, words) and _words(name) <= _forms(words) | _forms(FILLER)


def is_corner(name: str) -> bool:
    return bool(CORNER.fullmatch(name)) or means(name, PLACE)


def sides(name: str) -> set[str]:
    """Whose weights go by this name. "Weight" fits either side."""
    named = {side for side, w in (("source", SUPPLY), ("target", DEMAND)) if mentions(name, w)}
    return named or {"source", "target"}


def coordinate(name: str) -> str | None:
    """The one spelling of a coordinate's name."""
    found = [key for key, words in COORDINATES.items() if mentions(name, words)]
    return found[0] if found else None


def alike(names: Iterable[str]) -> bool:
    """Whether the names follow one pattern, as A and B do, or V1 and V2, or Mill A and Mill B."""
    return len({re.sub(r"\d+|\b[^\W\d]\b", "0", name) for name in names}) == 1
