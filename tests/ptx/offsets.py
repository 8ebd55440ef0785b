"""Finds offsets into the weights that would overflow from 46,341 vertices on, in Triton's own IR of a kernel."""

import re

_CARRIES = r"arith\.(addi|subi|muli|extsi|extui|select)|tt\.(splat|broadcast|expand_dims)"


def narrow_offsets(ir):
    """The pointers to floats that rest on a 32-bit product of two numbers which are known only at the launch."""
    constants, narrow, found = set(), set(), []
    for result, operation, rest in re.findall(r"(?m)^\s*(%\w+) = ([\w.]+) (.*)$", ir):
        operands, _, kind = rest.partition(" loc(")[0].partition(" : ")
        operands = set(re.findall(r"%\w+", operands))
        constants.discard(result)
        narrow.discard(result)
        if operation == "arith.constant":
            constants.add(result)
        elif operation == "tt.addptr" and "ptr<f" in kind and operands & narrow:
            found.append(result)
        elif (operation == "arith.muli" and "i32" in kind and not operands & constants) or (
            re.fullmatch(_CARRIES, operation) and operands & narrow
        ):
            narrow.add(result)
    return found
