"""Checks an expression, and finds from its context what each field in it is meant as."""

from __future__ import annotations

import copy
import re
from itertools import product

import duckdb
import pyarrow as pa

from streamamp_connectors._records.arrow import text_array
from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.expressions.database import (
    Database,
    Node,
    Slot,
    plain_words,
    slots,
)
from streamamp_connectors._records.expressions.evaluation import Expression
from streamamp_connectors._records.expressions.subnets import subnet_arguments
from streamamp_connectors._records.expressions.uses import FINE, MARK, Meaning, Use, mark
from streamamp_connectors._records.fields import fold

_NOT_FIELDS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
_REFUSED = {
    "SUBQUERY": "a query",
    "WINDOW": "a window function",
    "STAR": "* or COLUMNS",
    "PARAMETER": "a parameter",
    "POSITIONAL_REFERENCE": 'a # (the third column is "3")',
}
_ALIKE_FUNCTIONS = ("greatest", "least", "nullif", "ifnull")
_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\([\d,]+\)")
_TEMPORAL = re.compile(r"DATE|TIMESTAMP[\w ]*")
# Whole microseconds, as the times that are read here.
_TIME_CASTS = ("DATE", "TIME", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE")
_TEXT = ("VARCHAR", "JSON")
_LITERAL = "literal text"
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[\d:.+\-Z]*)?")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
# How many of a function's arguments may be tried as numbers or times.
_MOST_TRIED = 4


class Planner:
    """Makes expressions. Each may use the fields that were derived before it."""

    def __init__(self) -> None:
        self._database = Database()
        self._uses: dict[Use, int] = {}
        self._derived: dict[str, str] = {}
        self._sample = pa.Table.from_arrays([text_array([])], ["t"])
        self._reference = self._database.parse("t")

    def derive(self, name: str, text: str) -> Expression:
        sql, kind = self._plan(text)
        if re.match(r".*\]$|STRUCT|MAP|UNION|TUPLE", kind):
            raise InputError("it gives several values. Pick one, or join them with to_json()")
        if kind == "INTERVAL":
            raise InputError("it gives an interval. For its seconds, use epoch()")
        self._derived[fold(name)] = sql
        return Expression(self._database, list(self._uses), sql)

    def condition(self, text: str) -> Expression:
        sql, kind = self._plan(text)
        if kind != "BOOLEAN" and not MARK.fullmatch(sql):
            raise InputError("it must be true or false, as in status >= 400")
        # As a condition of CASE, AND and OR stop as soon as the answer is known.
        chosen = f"CASE WHEN {sql} THEN true ELSE false END"
        return Expression(self._database, list(self._uses), chosen)

    def _plan(self, text: str) -> tuple[str, str]:
        try:
            sql = self._database.sql(self._typed(self._database.parse(text), frozenset()))
            self._check(sql)
            return sql, self._database.type_of(self._sampled(sql), self._sample)
        except RecursionError:
            raise InputError("it is nested too deeply") from None
        except duckdb.Error as error:
            raise InputError(_refusal(plain_words(error))) from None

    def _check(self, sql: str) -> None:
        self._database.check_filter(f"({self._sampled(sql)}) IS NULL", self._sample)
        self._database.type_of(f"TRY({self._sampled(sql)})", self._sample)

    def _typed(self, node: Node, bound: frozenset[str]) -> Node:
        """The node with a mark for each use of a value. `bound` has the parameters of lambdas."""
        if node["class"] in _REFUSED:
            raise InputError(
                f"it sees one record at a time, and cannot hold {_REFUSED[node['class']]}"
            )
        if node["class"] == "COLUMN_REF":
            return self._field(node, bound)
        if node.get("function_name") == "subnet":
            address, bits = subnet_arguments(node)
            sql = self._database.sql(self._typed(address, bound))
            self._check(sql)
            return self._mark(Use(Meaning.TEXT, sql=sql, subnet=bits), node)
        if node["class"] == "LAMBDA" and node["expr"]["class"] != "CONSTANT":  # else JSON's ->
            parameters = [holder[key] for holder, key in slots(node["lhs"])] or [node["lhs"]]
            bound |= {name.lower() for each in parameters for name in each.get("column_names", ())}
        for holder, key in slots(node):
            holder[key] = self._typed(holder[key], bound)
        if alike := _alike(node):
            return self._made_alike(node, alike)
        if node["class"] == "FUNCTION" and self._type(node) is None:
            self._fit_arguments(node)
        return self._cast(node) if node["class"] == "CAST" else node

    def _cast(self, node: Node) -> Node:
        """DuckDB's cast of text to a time knows only ISO 8601, and drops the offset.

        It is left with what is no time here, such as 07:15 or 9999-12-31.
        """
        if self._type(node["child"]) not in _TEXT or (kind := self._type(node)) not in _TIME_CASTS:
            return node
        time = self._database.sql(self._as(node["child"], Meaning.TIME))
        read = f"CAST(CAST(TRY({time}) AS TIMESTAMP) AS {kind})"
        either = self._database.parse(f"coalesce({read}, 2)")
        return either | {"children": [either["children"][0], node], "alias": node["alias"]}

    def _field(self, node: Node, bound: frozenset[str]) -> Node:
        name = ".".join(node["column_names"])
        if name.lower() in bound | _NOT_FIELDS:
            return node
        sql = self._derived.get(fold(name))
        name = WHOLE_RECORD if name == "@line" else name
        return self._mark(Use(Meaning.TEXT, sql=sql) if sql else Use(Meaning.TEXT, name), node)

    def _made_alike(self, node: Node, places: list[Slot]) -> Node:
        """Values that are compared, or that stand in for each other, are of one type."""
        operands = [holder[key] for holder, key in places]
        kinds = [self._type(each) or "" for each in operands]
        texts = [place for place, kind in zip(places, kinds, strict=True) if kind in _TEXT]
        ordering = bool(re.search("THAN|BETWEEN", node["type"]))
        dated = any(_DATE.fullmatch(each.get("literal", {}).get("text", "")) for each in operands)
        fields = all(map(self._use_of, operands))
        quoted = [(holder, key) for holder, key in places if ordering and _quoted(holder[key])]
        if any(map(_TEMPORAL.fullmatch, kinds)) or (ordering and dated):
            self._take_as(texts, Meaning.TIME)
        elif any(map(_NUMERIC.fullmatch, kinds)) or (
            fields
            and node["class"] == "FUNCTION"
            and node["function_name"] in ("greatest", "least")
        ):
            self._take_as(texts, Meaning.NUMBER)
        elif (quoted and len(quoted) + len(texts) == len(places) and texts) or (
            fields and node["type"].startswith("COMPARE") and "DISTINCT" not in node["type"]
        ):
            either = self._database.parse("coalesce(1, 2)") | {"alias": node["alias"]}
            as_text = copy.deepcopy(node)
            self._take_as(texts, Meaning.NUMBER_IF_ANY)
            for holder, key in quoted:
                holder[key] = self._database.parse(holder[key]["literal"]["text"])
            return either | {"children": [node, as_text]}
        return node

    def _fit_arguments(self, node: Node) -> None:
        """Take as few of a function's texts as numbers or times as will make it fit."""
        texts = [(holder, key) for holder, key in slots(node) if self._type(holder[key]) in _TEXT]
        given = [holder[key] for holder, key in texts[:_MOST_TRIED]]
        choices = product((Meaning.TEXT, Meaning.NUMBER, Meaning.TIME), repeat=len(given))
        for meanings in sorted(choices, key=lambda choice: -choice.count(Meaning.TEXT)):
            for (holder, key), each, meaning in zip(texts, given, meanings, strict=False):
                holder[key] = self._as(each, meaning)
            if self._type(node):
                return
        for (holder, key), each in zip(texts, given, strict=False):
            holder[key] = each

    def _take_as(self, places: list[Slot], meaning: Meaning) -> None:
        for holder, key in places:
            holder[key] = self._as(holder[key], meaning)

    def _as(self, node: Node, meaning: Meaning) -> Node:
        if meaning is Meaning.TEXT:
            return node
        use = self._use_of(node) or Use(meaning, sql=self._database.sql(node))
        return self._mark(use._replace(meaning=meaning), node)

    def _mark(self, use: Use, replaced: Node) -> Node:
        name = mark(self._uses.setdefault(use, len(self._uses)))
        return self._reference | {"column_names": [name], "alias": replaced["alias"]}

    def _use_of(self, node: Node) -> Use | None:
        marked = MARK.fullmatch(node.get("column_names", [""])[0])
        return list(self._uses)[int(marked[1])] if marked else None

    def _type(self, node: Node) -> str | None:
        """None if it has none, or none outside its lambda."""
        if literal := {"STRING": _LITERAL, "INTEGER": "BIGINT"}.get(
            node.get("literal", {}).get("kind")
        ):
            return literal
        try:
            return self._database.type_of(self._sampled(self._database.sql(node)), self._sample)
        except duckdb.Error:
            return None

    def _sampled(self, sql: str) -> str:
        uses = list(self._uses)
        return MARK.sub(lambda marked: uses[int(marked[1])].spelled("t", FINE), sql)


def _alike(node: Node) -> list[Slot]:
    if node["class"] == "CASE":
        return [*((check, "then_expr") for check in node["case_checks"]), (node, "else_expr")]
    compared = node["type"].startswith("COMPARE") or node["type"] == "OPERATOR_COALESCE"
    return list(slots(node)) if compared or node.get("function_name") in _ALIKE_FUNCTIONS else []


def _quoted(node: Node) -> bool:
    """Whether this is a number in quotes, such as '400'."""
    literal = node.get("literal", {})
    return literal.get("kind") == "STRING" and bool(_PLAIN_NUMBER.fullmatch(literal["text"]))


def _refusal(words: str) -> str:
    if "volatile" in words:
        return (
            "it must give the same result each time, so it cannot use a function such as random()."
            " To take a sample, use hash(FIELD) % 10 = 0"
        )
    if re.search("WHERE clause|UNNEST", words):
        return "it sees one record at a time, and cannot hold an aggregate or unnest()"
    return words
