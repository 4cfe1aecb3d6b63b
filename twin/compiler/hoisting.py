"""Splits straight-line assembly in two: the terms that depend only on its second argument, and the rest.

A plant's givens hold through all the stages of a step, so what depends only on them need be computed just once. Both
parts are made of the original's own lines, so together they give the same bits.
"""

from twin.compiler.ordering import interleaved, operands_of

MOST_COMPUTED_TERMS = 256  # beside the entries of the second argument, which are passed on as they are

_REAL_OPERATIONS = ("fadd", "fsub", "fmul", "fdiv", "fneg", "select", "insertelement")


def terms_only(lines: list[str], real: str) -> list[str]:
    """The first part. It has the same arguments, and its result is the terms."""
    operands = operands_of(lines)
    terms, _ = _split(lines, operands, real)
    needed = set(terms)
    for number in reversed(range(len(lines))):
        if number in needed:
            needed.update(operands[number])

    part = [lines[number] for number in sorted(needed)]
    for index, number in enumerate(terms):
        address = f"%v{len(lines) + index}"
        part.append(f"{address} = getelementptr {real}, ptr %out, i64 {index}")
        part.append(f"store {real} {_name(lines[number])}, ptr {address}, align 8")
    return interleaved(part)


def from_terms(lines: list[str], real: str) -> list[str]:
    """The second part. It takes the terms in place of the second argument."""
    terms, rest = _split(lines, operands_of(lines), real)
    part = []
    for index, number in enumerate(terms):
        address = f"%v{len(lines) + index}"
        part.append(f"{address} = getelementptr {real}, ptr %in1, i64 {index}")
        part.append(f"{_name(lines[number])} = load {real}, ptr {address}, align 8")
    return interleaved(part + [lines[number] for number in rest])


def _split(lines: list[str], operands: list[list[int]], real: str) -> tuple[list[int], list[int]]:
    """The numbers of the lines that give the terms, and of those that lead from there to the results."""
    varies: list[bool] = []
    for line, own in zip(lines, operands, strict=True):
        varies.append("%in0" in line or any(varies[operand] for operand in own))

    needed = {number for number, line in enumerate(lines) if line.startswith("store")}
    terms = []
    rest = []
    room = MOST_COMPUTED_TERMS
    for number in reversed(range(len(lines))):
        if number not in needed:
            continue
        instruction = lines[number].partition(" = ")[2]
        if not varies[number] and instruction.startswith("load"):
            terms.append(number)
        elif not varies[number] and room and instruction.startswith((*_REAL_OPERATIONS, f"call {real} ")):
            terms.append(number)
            room -= 1
        else:
            rest.append(number)
            needed.update(operands[number])
    return terms[::-1], rest[::-1]


def _name(line: str) -> str:
    return line.partition(" = ")[0]
