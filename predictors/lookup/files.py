"""Reading a table of either kind."""

from ...blocks.core.parameters import one_of
from ...blocks.utils.files import FilePath, read_document
from .one_shot import OneShotTable
from .table import TABLE_FORMAT
from .two_shot import TwoShotTable


def load_table(path: FilePath) -> TwoShotTable | OneShotTable:
    """Read a JSON file from a table's `save`, or from `harqflow table`."""
    with read_document(path, "table", TABLE_FORMAT) as stored:
        kind = one_of((TwoShotTable.kind, OneShotTable.kind))("kind", stored["kind"])
        return (TwoShotTable if kind == TwoShotTable.kind else OneShotTable).from_dict(stored)
