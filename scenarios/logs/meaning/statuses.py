"""Bids that never competed, and logs that hold more than one market."""

import re
from collections.abc import Collection

import numpy as np

from rcpsim.mechanisms.support.arrays import Bools
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, listed, shown
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning import roles
from rcpsim.scenarios.logs.meaning.entries import Entries
from rcpsim.scenarios.logs.meaning.logged import Logged
from rcpsim.scenarios.logs.meaning.rows import Ledger
from rcpsim.scenarios.logs.names import squash, word_set, words
from rcpsim.scenarios.logs.options import typed, where_option

YES = word_set("1 true t yes y x ja j oui si sim wahr vrai да")
NO = word_set("0 false f no n nein non nao falsch faux нет")
WON = word_set(
    "won win winner winning awarded rendered gewonnen gewinner zuschlag gagne gagnant ganador "
    "adjudicado vincitore vinto"
)

# Each is searched for in the words of a cell or of a column's name.
_EXCLUDED = re.compile(
    r"\b(time ?d? ?out|late\b|too slow|expired|block|reject|invalid|not (valid|eligible)|error|fail"
    r"|filter|disqual|cancel|retract|withdr|void|fraud|ineligible|non ?(responsive|compliant)"
    r"|exclu|denied|declin|disapprov|dropped|discard|banned|blacklist|throttl|malformed|abgelehnt"
    r"|gesperrt|blockiert|verspatet|zu spat|zeituberschr|ungultig|ausgeschlossen|storn|fehler"
    r"|rejet|refus|bloqu|tardi|retard|hors delai|annul|rechaz|tarde\b|anulad|rifiut|blocc|scadut"
    r"|afgewezen|te laat|geblokkeerd|отклон|заблок)"
)
_COMPETED = re.compile(
    r"^(|ok|okay|none|null|na|n a|bid|200|bid available|available|targeting set|sold|unsold|open"
    r"|closed|no ?bid|no error|not (blocked|rejected|late))$"
    r"|\b(out ?bid|lost|los[se]\b|loser|valid\b"
    r"|accept|succe|complet|eligible|approved|active|on ?time|in time|received|served|gultig"
    r"|uberboten|verloren|angenommen|perd|valid[eoa]\b|aceptad)"
)
_OUTRANKED = re.compile(r"floor|reserve|out ?bid|higher bid|too low")
_VALID = word_set("valid eligible qualified ontime intime responsive compliant approved")
_MOST_STATUSES = 40


def may_hold_statuses(table: Table, column: int) -> bool:
    """Whether `column` has a status's name, or starts with as few values as one."""
    return roles.is_status(table.names[column]) or len(set(table.sample[column])) <= 12


def tells_status(cells: Collection[str]) -> bool:
    """Whether `cells` say yes or no, or what became of a bid, and so name nobody."""
    said = {" ".join(words(cell)) for cell in set(cells)} - {""}
    known = (text in WON or _EXCLUDED.search(text) or _COMPETED.search(text) for text in said)
    return bool(said) and (said <= YES | NO or sum(map(bool, known)) > 0.7 * len(said))


def check_statuses(logged: Logged, columns: Collection[int]) -> None:
    """Ask before bids that were blocked, late or rejected compete with the others."""
    for i in columns:
        labels, name = logged.entries.label(i), logged.name(i)
        if len(labels.names) > _MOST_STATUSES * (25 if roles.is_status(name) else 1):
            continue
        texts = ["", *labels.names.to_pylist()]
        excluded, unknown = _judged(name, texts)
        if not (excluded | unknown).any():
            continue
        codes = labels.codes[logged.row] + 1
        bids = np.bincount(codes, minlength=len(texts))
        if 0 < (count := int(bids[excluded].sum())) < len(codes):
            present = np.bincount(labels.codes[logged.ledger.keep] + 1, minlength=len(texts)) > 0
            out, kept = (
                [texts[code] for code in np.flatnonzero(chosen)]
                for chosen in (excluded & (bids > 0), ~excluded & present)
            )
            raise InputError(
                f"{logged.entries.place_in(int(logged.row[excluded[codes].argmax()]), i)}: "
                f"{counted(count, 'bid')} marked {listed(out)} may never have competed. To leave "
                f"them out, give {where_option(name, kept)}. If they did compete, keep their "
                "values too."
            )
        if np.count_nonzero(bids) > 1 and bids[unknown].any():
            logged.ledger.doubt(
                f"Every bid competes, whether its {shown(name)} is "
                f"{listed([texts[code] for code in np.flatnonzero(bids)], 4)}; keep those that "
                "did with --where."
            )
        elif count:
            logged.ledger.doubt(f"Every bid has the {shown(name)} {shown(texts[codes[0]])}.")


def _judged(name: str, texts: list[str]) -> tuple[Bools, Bools]:
    """Which `texts` of the column `name` put a bid out, and which can't be told."""
    said = [" ".join(words(text)) for text in texts]
    none = np.zeros(len(said), bool)
    if set(said) <= YES | NO | {""}:
        if _EXCLUDED.search(" ".join(words(name))):
            return np.array([text in YES for text in said]), none
        if squash(name).removeprefix("is").removeprefix("bid") in _VALID:
            return np.array([text in NO for text in said]), none
    negated = np.array([bool(re.match(r"(no|not) (error|block|reject|late)", s)) for s in said])
    bad = np.array([bool(_EXCLUDED.search(text)) for text in said]) & ~negated
    # A bid that was turned down for its size did compete, and lost.
    low = np.array([bool(_OUTRANKED.search(text)) for text in said])
    good = np.array([text in WON or bool(_COMPETED.search(text)) for text in said]) & ~bad | low
    bad &= ~low
    if not roles.is_status(name):
        # Any column can hold a "Block Inc" or a "Late Show", but not among statuses alone.
        return (bad if (good | bad).mean() > 0.7 else none), none
    if re.search(r"reject|error|block|filter", squash(name)):
        return ~good & np.array([text not in NO for text in said]), none
    return bad, ~good & ~bad


def check_one_market(entries: Entries, ledger: Ledger, split: Collection[int]) -> None:
    """Ask before the auctions of a simulated run's several mechanisms are pooled."""
    names = entries.table.names
    for i in market_columns(entries.table):
        labels = entries.label(i)
        present = np.flatnonzero(np.bincount(labels.codes[ledger.keep] + 1)[1:])
        if i not in split and len(present) > 1:
            values = labels.names.take(present).to_pylist()
            raise InputError(
                f"the column {shown(names[i])} holds {listed(values, 4)}, whose auctions followed "
                f"different rules. Keep one, as with {where_option(names[i], values[:1])}, or fit "
                f"each apart with {typed('by', names[i])}."
            )


def market_columns(table: Table) -> list[int]:
    """In a log that `rcpsim run` wrote, the columns that say which market an auction is from."""
    if not {"mechanism", "replication", "stage"} <= set(table.names):
        return []
    return [i for i, name in enumerate(table.names) if name in ("variant", "mechanism")]
