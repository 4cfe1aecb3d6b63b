"""A PI controller outside the twin, which knows the plant only through Modbus, beside the same PI inside.

It starts its own server. To join one that you started with `twin serve evaporator-cane-stop --lock-step`,
give the port: python examples/modbus_pi.py 5020
"""

import json
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from pymodbus.client import ModbusTcpClient

import twin

SCENARIO, DURATION = "evaporator-cane-stop", "6h"
TWIN = [str(Path(sysconfig.get_path("scripts"), "twin"))]  # the command, beside this Python
GOOD, RUNNING, ENDED = 0, 0, 2


class Pi:
    """One loop on the syrup's Brix, split over the steam valve and the dilution valve."""

    def __init__(self, gain: float = 6.0, reset_time: float = 400.0, period: float = 30.0) -> None:
        self.gain, self.share, self.integral = gain, period / reset_time, 50.0

    def valves(self, error: float) -> dict[str, float]:
        self.integral = min(max(self.integral + self.gain * self.share * error, -70.0), 100.0)
        demand = self.integral + self.gain * error
        return {"v1": min(max(demand, 30.0), 100.0), "v2": min(max(30.0 - demand, 0.0), 100.0)}

    def act(self, view: twin.View) -> dict[str, float]:
        """The same loop as an agent inside the twin."""
        good = view.readings["syrup_brix"].quality == "good"
        return self.valves(view["brix_setpoint"] - view["syrup_brix"]) if good else {}


def control(port: int) -> None:
    """Read, decide, write and step, until the run ends."""
    listed = json.loads(subprocess.check_output([*TWIN, "registers", SCENARIO, "--json"]))["registers"]
    address = {(register["table"], register["tag"]): register["address"] for register in listed}
    pi, float32 = Pi(), ModbusTcpClient.DATATYPE.FLOAT32

    def read(tag: str) -> float:
        reply = plant.read_input_registers(address["input", tag], count=2)
        return plant.convert_from_registers(reply.registers, float32)

    def write(tag: str, value: float) -> None:
        if plant.write_registers(address["holding", tag], plant.convert_to_registers(value, float32)).isError():
            raise RuntimeError(f"the server refused {tag} = {value}")

    with ModbusTcpClient("127.0.0.1", port=port) as plant:
        while (state := read("twin.state")) != ENDED:
            if state == RUNNING:  # the last step is still being simulated
                continue
            if read("syrup_brix.quality") == GOOD:
                for valve, opening in pi.valves(read("brix_setpoint") - read("syrup_brix")).items():
                    write(valve, opening)
            write("twin.step", 1.0)


def compare() -> None:
    """Score the PI outside and inside, on the same disturbances."""
    serve = [*TWIN, "serve", SCENARIO, "--duration", DURATION, "--lock-step", "--port", "0", "--json"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            line = server.stderr.readline()
            if not (listening := re.search(r"127\.0\.0\.1:(\d+)", line)):
                raise RuntimeError(f"the server did not start: {line}")
            control(int(listening[1]))
            outside = json.loads(server.communicate(timeout=60)[0])["kpis"]
        finally:
            server.kill()
    inside = twin.run(SCENARIO, agent=Pi(), duration=DURATION, record=False).kpis
    for place, kpis in (("outside", outside), ("inside", inside)):
        print(f"{place:8} cost {kpis['cost']:.6f}  brix_rmse {kpis['brix_rmse']:.6f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        control(int(sys.argv[1]))
    else:
        compare()
