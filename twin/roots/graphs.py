"""Walking and splitting CasADi's expression graphs."""

import hashlib
from collections.abc import Iterator, Sequence

import casadi


def operands(node: casadi.SX) -> list[casadi.SX]:
    """What a node is computed from. Each result of a call is a node, whose one operand is that call."""
    return [node.dep(place) for place in range(node.n_dep())]


def nodes_in_order(expression: casadi.SX) -> Iterator[tuple[casadi.SX, list[casadi.SX]]]:
    """Each node of an expression with its operands, after all of those."""
    seen = set()
    waiting: list[tuple[casadi.SX, list[casadi.SX] | None]] = [(node, None) for node in expression.elements()]
    while waiting:
        node, its_operands = waiting.pop()
        if its_operands is not None:
            yield node, its_operands
        elif node.element_hash() not in seen:
            seen.add(node.element_hash())
            its_operands = operands(node)
            waiting.append((node, its_operands))
            waiting.extend((operand, None) for operand in its_operands)


def split_off_constants(expression: casadi.SX, variables: casadi.SX) -> tuple[casadi.Function, casadi.SX]:
    """An expression as a function of (variables, constants), and those constants.

    They are its largest parts that do not depend on the variables, and so need computing only once.
    """
    rewritten = {variable.element_hash(): variable for variable in variables.elements()}
    call_results: dict[int, list[casadi.SX]] = {}
    symbols = []
    constants = []
    stand_ins: dict[int, casadi.SX] = {}

    def inside(node: casadi.SX) -> casadi.SX:
        key = node.element_hash()
        if key in rewritten or node.is_constant():
            return rewritten.get(key, node)
        if key not in stand_ins:
            stand_ins[key] = casadi.SX.sym("constant")
            symbols.append(stand_ins[key])
            constants.append(node)
        return stand_ins[key]

    for node, its_operands in nodes_in_order(expression):
        keys = [operand.element_hash() for operand in its_operands]
        if keys and keys[0] in call_results:
            rewritten[node.element_hash()] = call_results[keys[0]][node.which_output()]
        elif not any(key in rewritten for key in keys):
            continue
        elif node.is_call():
            call_results[node.element_hash()] = _call(node.which_function(), [*map(inside, its_operands)])
        else:
            operate = casadi.SX.unary if len(keys) == 1 else casadi.SX.binary
            rewritten[node.element_hash()] = operate(node.op(), *map(inside, its_operands))

    result = column([inside(node) for node in expression.elements()])
    function = casadi.Function("part", [variables, column(symbols)], [result], {"cse": True})
    return function, column(constants)


def column(entries: Sequence[casadi.SX | float]) -> casadi.SX:
    """A dense symbolic vector, even of numbers or of nothing."""
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *entries))


def digest(function: casadi.Function) -> str:
    """Text that only functions with the same instructions share."""
    return hashlib.sha256(function.serialize().encode()).hexdigest()[:32]


def _call(function: casadi.Function, entries: list[casadi.SX]) -> list[casadi.SX]:
    """The entries of a function's results, from those of its arguments."""
    remaining = iter(entries)
    arguments = []
    for sparsity in map(function.sparsity_in, range(function.n_in())):
        arguments.append(casadi.SX(sparsity, column([next(remaining) for _ in range(sparsity.nnz())])))
    return [entry for result in function.call(arguments) for entry in result.nonzeros()]
