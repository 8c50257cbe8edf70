"""Find the matrix in a file's cells, by trying each reading until one has the shape of a matrix."""

from simstudy.errors import SimstudyError, brief
from simstudy.matrices.cells import Cells
from simstudy.matrices.check import Matrix
from simstudy.matrices.delimiters import SPACES
from simstudy.matrices.entries import grid_matrix
from simstudy.matrices.margins import blocks, table_rows
from simstudy.matrices.shapes import Misfit, square
from simstudy.matrices.tables import Table, tables

LISTED = 4


def find_matrix(cells: Cells, triangle: str | None, diagonal: bool | None) -> tuple[Matrix, list[str]]:
    """The matrix, and notes on how it was read.

    Once a reading has a matrix's shape, its faults are the file's: no other reading may hide them.
    """
    common = list(cells.notes)
    rows = table_rows(cells, common)
    failure = SimstudyError(
        f"the file holds no table of numbers: it begins with {rows[0].quoted()}. "
        "Give a matrix, with commas, semicolons, tabs or spaces between its entries."
    )
    for block in blocks(rows):
        misfits = []
        for table in tables(block, cells.delimiter == SPACES):
            notes = list(common)
            try:
                grid = square(table, cells.delimiter, diagonal, notes)
                matrix = grid_matrix(grid, triangle, notes)
            except SimstudyError as error:
                if not table.guessed and not isinstance(error, Misfit):
                    raise
                misfits += [] if table.guessed else [error]
                continue
            if table.guessed and len(matrix.values) == 1:
                continue
            if grid.numerals.comma == "decimal":
                notes.append("decimal commas")
            return matrix, notes + _margin_notes(table, matrix)
        failure = misfits[0] if misfits else failure
    raise SimstudyError(str(failure))


def label_note(rows: object, columns: object) -> str:
    sides = [side for side, labels in (("rows", rows), ("columns", columns)) if labels]
    return f"labels on the {' and '.join(sides)}" if sides else "no labels"


def _margin_notes(table: Table, matrix: Matrix) -> list[str]:
    notes = [label_note(table.row_labels, table.column_labels)]
    names = matrix.labels or ()
    left_out = [row for row in table.left_out if " ".join(row.filled) not in names]
    left_out.sort(key=lambda row: row.line)
    notes += [f"left out {row.quoted()}" for row in left_out[:LISTED]]
    if len(left_out) > LISTED:
        notes.append(f"left out {len(left_out) - LISTED} more lines")
    return notes + [f"left out column {brief(name)}" for name in table.dropped_columns]
