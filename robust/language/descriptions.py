"""A system as plain data for people: its names with their defaults, and its metrics."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from robust.engine import metric_labels
from robust.language.documents import document
from robust.model.expression import ONE
from robust.model.names import definitions
from robust.model.system import SystemSpec


def describe(system: SystemSpec) -> dict[str, Any]:
    plant = system.plant
    return {
        "title": system.title,
        **{table: list(getattr(plant, table)) for table in ("states", "inputs", "outputs", "sensors")},
        "controllers": {name: law.meaning for name, law in system.laws.items()},
        "compare": list(system.compare or system.controllers or ["open"]),
        "names": {
            name: {"default": document(definition.value), "unit": definition.unit, "meaning": definition.meaning}
            for name, definition in definitions(system).items()
        },
        "metrics": {name: {"unit": x["units"], "meaning": x["long_name"]} for name, x in metric_labels(system).items()},
    }


def html_table(rows: Iterable[Sequence[Any]], caption: str = "", folded: bool = False) -> str:
    """A table for a notebook, with dollars kept from MathJax."""

    def text(value: Any) -> str:
        return escape(str(value)).replace("$", "<span>$</span>")

    cells = ("".join(f'<td style="text-align: left">{text(cell)}</td>' for cell in row) for row in rows)
    table = "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"
    if folded:
        return f"<details><summary>{text(caption)}</summary>{table}</details>"
    return f"<p><b>{text(caption)}</b></p>{table}"


def _equations(part: Any) -> list[tuple[str, str, Any]]:
    """The equations of a plant or a controller, each as its left side, its sign and its right side."""
    rows = [(name, "=", value) for name, value in part.let.items()]
    for name, state in part.states.items():
        derivative = f"{name}'" if state.order == ONE else f"D^{document(state.order)} {name}"
        rows.append((derivative, "=", state.rate) if state.next is None else (f"next {name}", "=", state.next))
    for event in part.events.values():
        rows += [(f"when {document(event.when)}: {name}", "=", value) for name, value in event.set.items()]
    for name, sensor in {**getattr(part, "outputs", {}), **getattr(part, "sensors", {})}.items():
        rows += [(name, "=", sensor.value)] if sensor.value else []
    rows += [(name, "=", value) for name, value in getattr(part, "commands", {}).items()]
    if code := getattr(part, "code", None):
        reads = ", ".join(str(document(x)) for x in part.reads)
        rows.append((", ".join(part.drives), "=", f"{code.name}({reads})"))
    elif part.fmu:
        rows.append((", ".join(part.fmu.outputs), "=", f"{part.fmu.name}({', '.join(part.fmu.inputs)})"))
    return [(left, sign, document(right)) for left, sign, right in rows]


def details_html(system: SystemSpec, controllers: Iterable[str]) -> str:
    facts = describe(system)
    parts = {f"Controller {x}": _equations(system.controllers[x]) for x in controllers if x in system.controllers}
    parts |= {table.capitalize(): [(k, *x.values()) for k, x in facts[table].items()] for table in ("names", "metrics")}
    return "".join(html_table(rows, caption, folded=True) for caption, rows in parts.items())


def system_html(system: SystemSpec) -> str:
    return html_table(_equations(system.plant), system.title or "System") + details_html(system, system.controllers)
