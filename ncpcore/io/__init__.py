"""Problems and books from files, and answers to files. Nothing here unpickles."""

from ncpcore.io._book import BookFile, read_book
from ncpcore.io._limits import FileError
from ncpcore.io._problem import read_problem, write_result

__all__ = ["BookFile", "FileError", "read_book", "read_problem", "write_result"]
