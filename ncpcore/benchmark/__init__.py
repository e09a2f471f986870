"""Any solvers against any problems, with residuals checked outside the solvers.

>>> import ncpcore as nc
>>> table = nc.benchmark.run([nc.Auto(), nc.Lemke()], ["munson1", "billups"])
>>> [row.status for row in table.rows]
['SOLVED', 'SOLVED', 'SOLVED', 'UNSUPPORTED']
"""

from ncpcore.benchmark._adapters import QuantEconLemke, ScipyRoot
from ncpcore.benchmark._runner import run
from ncpcore.benchmark._table import Row, Table

__all__ = ["QuantEconLemke", "Row", "ScipyRoot", "Table", "run"]
