"""An FMU for co-simulation, as a partner of the kernel. Each scenario gets an instance of its own.

The calls are in the order of the FMI standard: instantiate; set the parameters; enter initialisation, set the inputs
and leave it; then set, step and get in turn; terminate and free.
"""

import io
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from robust.engine.loop.external import Partner
from robust.model.fmu import Port, described, import_fmpy, ports_of

_FLOATS = ("Real", "Float64", "Float32")


class _Group:
    """The variables of one type, which one call sets or gets. `places` are those of their elements among all."""

    def __init__(self, instance: Any, kind: str, is_fmi_3: bool) -> None:
        name = {"Enumeration": "Int64" if is_fmi_3 else "Integer"}.get(kind, kind)
        self._set, self._get = getattr(instance, f"set{name}"), getattr(instance, f"get{name}")
        self._kind = kind
        self._is_fmi_3 = is_fmi_3
        self.references: list[int] = []
        self.places: list[int] = []
        self.names: list[str] = []

    def set(self, values: list[float]) -> None:
        own: list[Any] = [values[place] for place in self.places]
        if self._kind not in _FLOATS:
            for name, value in zip(self.names, own, strict=True):
                if value != round(value) or (self._kind == "Boolean" and value not in (0, 1)):
                    raise ValueError(f"{name} is {value:g}, which is no {self._kind}. Use round(), or a choice")
            own = list(map(int, own))
        self._set(self.references, own)

    def get(self, values: list[float]) -> None:
        found = self._get(self.references, len(self.places)) if self._is_fmi_3 else self._get(self.references)
        for place, value in zip(self.places, found, strict=True):
            values[place] = value


class Fmu:
    """Arguments and answers have a row for each name, and one column."""

    def __init__(self, partner: Partner, folder: Path) -> None:
        import_fmpy()
        from fmpy.fmi2 import FMU2Slave
        from fmpy.fmi3 import FMU3Slave

        code = partner.code
        assert code.payload
        description = described(code.payload, code.name)
        unpacked = folder / code.sha256
        if not unpacked.exists():
            zipfile.ZipFile(io.BytesIO(code.payload)).extractall(unpacked)
        self._is_fmi_3 = description.fmiVersion.startswith("3")
        self._instance = (FMU3Slave if self._is_fmi_3 else FMU2Slave)(
            guid=description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=str(unpacked),
            instanceName=partner.owner or "plant",
        )
        ports = ports_of(description)
        self._parameters = ports["parameter"]
        self._inputs, self._outputs = self._grouped(ports["input"]), self._grouped(ports["output"])
        self._values = [0.0] * len(partner.answers)
        self._is_sound = False

    def _grouped(self, ports: list[Port]) -> list[_Group]:
        groups: dict[str, _Group] = {}
        count = 0
        for port in ports:
            kind = port.variable.type
            group = groups.setdefault(kind, _Group(self._instance, kind, self._is_fmi_3))
            group.references.append(port.variable.valueReference)
            group.places += range(count, count + len(port.names))
            group.names += port.names
            count += len(port.names)
        return list(groups.values())

    def start(self, parameters: Mapping[str, np.ndarray], arguments: np.ndarray) -> None:
        """Parameters at their start values are left alone."""
        instance = self._instance
        self._is_sound = False
        instance.instantiate()
        given = {name: float(values[0]) for name, values in parameters.items()}
        changed = [x for x in self._parameters if tuple(map(given.get, x.names, x.starts)) != x.starts]
        for group in self._grouped(changed):
            group.set([given[name] for port in changed for name in port.names])
        if not self._is_fmi_3:
            instance.setupExperiment()
        instance.enterInitializationMode()
        self._give(arguments)
        instance.exitInitializationMode()
        self._is_sound = True

    def outputs(self) -> np.ndarray:
        for group in self._outputs:
            group.get(self._values)
        return np.array(self._values)[:, None]

    def advance(self, t: float, until: float, arguments: np.ndarray) -> np.ndarray:
        self._is_sound = False
        self._give(arguments)
        flags = self._instance.doStep(t, until - t)
        if flags and flags[1]:
            raise RuntimeError("the FMU asks for the simulation to end")
        outputs = self.outputs()
        self._is_sound = True
        return outputs

    def _give(self, arguments: np.ndarray) -> None:
        values = arguments[:, 0].tolist()
        for group in self._inputs:
            group.set(values)

    def stop(self) -> None:
        """After an error the standard allows no call but that which frees the instance."""
        instance = self._instance
        if instance.component:
            if self._is_sound:
                with suppress(Exception):
                    instance.terminate()
            (instance.fmi3FreeInstance if self._is_fmi_3 else instance.fmi2FreeInstance)(instance.component)
            instance.component = None
