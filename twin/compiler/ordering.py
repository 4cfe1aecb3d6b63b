"""An order for straight-line assembly in which independent operations alternate.

Equations are traced one expression after another, so most operations need the result of the one just before. The
processor looks only so far ahead for other work. Reordering changes no operation, and so no bit of the results.
"""

import heapq
import re

_NAME = re.compile(r"%v\d+")
_FETCHES = ("load", "getelementptr")

# A rough model of a processor, in the time that it takes to start one operation.
_LATENCY = 6
_LONG_LATENCIES = {"fdiv": 26, "@llvm.sqrt": 40}


def interleaved(lines: list[str], real: str = "") -> list[str]:
    """The lines of one block, reordered. Of those whose operands are ready, the one that was written first goes next.

    That keeps few results alive at once. A load stays just before its first use. It is a `Rewrite` for any `real`.
    """
    operands = operands_of(lines)
    is_fetch = [line.partition(" = ")[2].startswith(_FETCHES) for line in lines]
    placed: dict[int, None] = {}  # in their new order

    def place(number: int) -> None:
        for operand in operands[number]:
            if operand not in placed:
                place(operand)
        placed[number] = None

    for number in _starting_order(lines, operands, is_fetch):
        place(number)
    return [lines[number] for number in placed]


def operands_of(lines: list[str]) -> list[list[int]]:
    """For each line, the numbers of the lines whose results it reads."""
    numbers: dict[str, int] = {}
    operands = []
    for number, line in enumerate(lines):
        name, _, instruction = line.rpartition(" = ")
        operands.append(sorted({numbers[each] for each in _NAME.findall(instruction)}))
        numbers[name] = number
    return operands


def _starting_order(lines: list[str], operands: list[list[int]], is_fetch: list[bool]) -> list[int]:
    """The lines other than fetches, as the model of a processor would start them."""
    readers: list[list[int]] = [[] for _ in lines]
    unstarted = [0] * len(lines)  # of each line's operands
    for number, own in enumerate(operands):
        for operand in own:
            if not is_fetch[operand]:
                readers[operand].append(number)
                unstarted[number] += 1

    ready = [number for number, count in enumerate(unstarted) if not count and not is_fetch[number]]
    waiting: list[tuple[int, int]] = []  # the time at which each will be ready, and its number
    ready_at = [0] * len(lines)
    order = []
    time = 0
    while ready or waiting:
        if not ready:
            time = max(time, waiting[0][0])
        while waiting and waiting[0][0] <= time:
            heapq.heappush(ready, heapq.heappop(waiting)[1])
        number = heapq.heappop(ready)
        order.append(number)
        time += 1
        done_at = time + _latency(lines[number])
        for reader in readers[number]:
            ready_at[reader] = max(ready_at[reader], done_at)
            unstarted[reader] -= 1
            if not unstarted[reader]:
                heapq.heappush(waiting, (ready_at[reader], reader))
    return order


def _latency(line: str) -> int:
    for word, latency in _LONG_LATENCIES.items():
        if word in line:
            return latency
    return _LATENCY
