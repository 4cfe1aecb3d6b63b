"""The numbers by which OPC UA knows units: the common codes of UNECE Recommendation 20."""

CODES_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
NO_CODE = -1

_CODES = {
    "%": "P1",
    "ppm": "59",
    "pH": "Q30",
    "s": "SEC",
    "min": "MIN",
    "h": "HUR",
    "d": "DAY",
    "Hz": "HTZ",
    "°C": "CEL",
    "°F": "FAH",
    "K": "KEL",
    "mm": "MMT",
    "cm": "CMT",
    "m": "MTR",
    "m/s": "MTS",
    "m²": "MTK",
    "m³": "MTQ",
    "l": "LTR",
    "L": "LTR",
    "m³/s": "MQS",
    "m³/min": "G53",
    "m³/h": "MQH",
    "l/s": "G51",
    "L/s": "G51",
    "l/min": "L2",
    "L/min": "L2",
    "ml/s": "40",
    "kg": "KGM",
    "t": "TNE",
    "kg/s": "KGS",
    "kg/h": "E93",
    "t/h": "E18",
    "kg/m³": "KMQ",
    "mol/l": "C38",
    "mol/L": "C38",
    "kmol": "B45",
    "Pa": "PAL",
    "kPa": "KPA",
    "MPa": "MPA",
    "mbar": "MBR",
    "bar": "BAR",
    "psi": "PS",
    "J": "JOU",
    "kJ": "KJO",
    "MJ": "3B",
    "GJ": "GV",
    "kWh": "KWH",
    "W": "WTT",
    "kW": "KWT",
    "MW": "MAW",
    "V": "VLT",
    "A": "AMP",
    "mA": "4K",
}


def unit_id(unit: str) -> int:
    """A unit's `UnitId`, which is its code's letters as the bytes of one number, or `NO_CODE`."""
    if unit not in _CODES:
        return NO_CODE
    return int.from_bytes(_CODES[unit].encode("ascii"), "big")
