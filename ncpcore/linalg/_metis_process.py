"""The program that `_metis` starts. It imports nothing of ours, and so starts quickly.

Its arguments are the number of nodes and the module path. It reads a graph's CSR arrays, and writes an order.
"""

import sys
from array import array
from typing import Any

if __name__ == "__main__":
    nodes, sys.path[:] = int(sys.argv[1]), sys.argv[2:]
    import pymetis

    graph = array("q", sys.stdin.buffer.read())
    orders: Any = pymetis.nested_dissection(pymetis.CSRAdjacency(graph[: nodes + 1], graph[nodes + 1 :]))
    sys.stdout.buffer.write(array("q", orders[0]))
