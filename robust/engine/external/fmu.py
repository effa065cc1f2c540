"""An FMU for co-simulation, as a partner of the kernel. Each scenario gets an instance of its own.

The calls are in the order of the FMI standard: instantiate; set the parameters; enter initialisation, set the inputs
and leave it; then set, step and get in turn; terminate and free.
"""

import ctypes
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
_TYPES: dict[str, Any] = {
    "Real": ctypes.c_double,
    "Float64": ctypes.c_double,
    "Float32": ctypes.c_float,
    "Integer": ctypes.c_int,
    **{f"{x}Int{bits}": getattr(ctypes, f"c_{x.lower()}int{bits}") for x in ("", "U") for bits in (8, 16, 32, 64)},
}
_STATUSES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}  # 0 is fine, and 1 a warning


def _function(instance: Any, name: str) -> Any:
    """One of the FMU's, to be called with ctypes' own objects. FMPy's wrappers would take longer than many a step."""
    return ctypes.CFUNCTYPE(ctypes.c_int)((name, instance.dll))


def _failure(name: str, status: int) -> RuntimeError:
    return RuntimeError(f"{name} failed with the status {_STATUSES.get(status, status)}")


class _Group:
    """The `ports` of one type, which one call sets or gets. `places` are those of their elements among all."""

    def __init__(self, instance: Any, version: int, ports: list[Port], places: list[int]) -> None:
        self._kind = ports[0].variable.type
        kind = {"Enumeration": "Int64" if version == 3 else "Integer"}.get(self._kind, self._kind)
        self._setter, self._getter = (f"fmi{version}{verb}{kind}" for verb in ("Set", "Get"))
        self._set, self._get = _function(instance, self._setter), _function(instance, self._getter)
        self._names = [name for port in ports for name in port.names]
        self._places = list(enumerate(places))
        self._values = (_TYPES.get(kind, ctypes.c_bool if version == 3 else ctypes.c_int) * len(places))()
        references = (ctypes.c_uint32 * len(ports))(*(port.variable.valueReference for port in ports))
        arguments = [references, ctypes.c_size_t(len(ports)), self._values, ctypes.c_size_t(len(places))]
        self._arguments = arguments if version == 3 else arguments[:3]

    def set(self, component: ctypes.c_void_p, values: list[float]) -> None:
        for own, place in self._places:
            if self._kind in _FLOATS:
                self._values[own] = values[place]
            else:
                self._set_whole(own, values[place])
        if (status := self._set(component, *self._arguments)) > 1:
            raise _failure(self._setter, status)

    def _set_whole(self, own: int, value: float) -> None:
        self._values[own] = round(value)
        if self._values[own] != value or (self._kind == "Boolean" and value not in (0, 1)):
            raise ValueError(f"{self._names[own]} is {value:g}, and its type is {self._kind}")

    def get(self, component: ctypes.c_void_p, values: list[float]) -> None:
        if (status := self._get(component, *self._arguments)) > 1:
            raise _failure(self._getter, status)
        for own, place in self._places:
            values[place] = self._values[own]


class Fmu:
    """Arguments and answers are lists, in the order of the FMU's inputs and outputs."""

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
        self._version = int(description.fmiVersion[0])
        self._instance = (FMU3Slave if self._version == 3 else FMU2Slave)(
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
        self._component = ctypes.c_void_p()
        self._step = _function(self._instance, f"fmi{self._version}DoStep")
        self._t, self._length, self._wants_end = ctypes.c_double(), ctypes.c_double(), ctypes.c_bool()
        replies: list[Any] = (
            [ctypes.c_bool(), self._wants_end, ctypes.c_bool(), ctypes.c_double()] if self._version == 3 else []
        )
        self._step_arguments = [self._component, self._t, self._length, 1, *map(ctypes.byref, replies)]

    def _grouped(self, ports: list[Port]) -> list[_Group]:
        places = {name: place for place, name in enumerate(name for port in ports for name in port.names)}
        groups = []
        for kind in dict.fromkeys(port.variable.type for port in ports):
            own = [port for port in ports if port.variable.type == kind]
            groups.append(_Group(self._instance, self._version, own, [places[x] for port in own for x in port.names]))
        return groups

    def start(self, parameters: Mapping[str, np.ndarray], arguments: list[float]) -> None:
        """Parameters at their start values are left alone."""
        instance = self._instance
        self._is_sound = False
        instance.instantiate()
        self._component.value = instance.component
        self._wants_end.value = False
        given = {name: float(values[0]) for name, values in parameters.items()}
        changed = [x for x in self._parameters if tuple(map(given.get, x.names, x.starts)) != x.starts]
        for group in self._grouped(changed):
            group.set(self._component, [given[name] for port in changed for name in port.names])
        if self._version == 2:
            instance.setupExperiment()
        instance.enterInitializationMode()
        for group in self._inputs:
            group.set(self._component, arguments)
        instance.exitInitializationMode()
        self._is_sound = True

    def outputs(self) -> list[float]:
        for group in self._outputs:
            group.get(self._component, self._values)
        return self._values

    def advance(self, t: float, until: float, arguments: list[float]) -> list[float]:
        self._is_sound = False
        for group in self._inputs:
            group.set(self._component, arguments)
        self._t.value = t
        self._length.value = until - t
        if (status := self._step(*self._step_arguments)) > 1:
            raise _failure(f"fmi{self._version}DoStep", status)
        if self._wants_end:
            raise RuntimeError("the FMU asks for the simulation to end")
        outputs = self.outputs()
        self._is_sound = True
        return outputs

    def stop(self) -> None:
        """After an error the standard allows no call but that which frees the instance."""
        instance = self._instance
        if instance.component:
            if self._is_sound:
                with suppress(Exception):
                    instance.terminate()
            (instance.fmi3FreeInstance if self._version == 3 else instance.fmi2FreeInstance)(instance.component)
            instance.component = None
