"""Seeing LinkWarnings, which are otherwise errors in every test."""

import contextlib
import warnings

from harqflow.chains import LinkWarning


@contextlib.contextmanager
def shown():
    """A list that has the text of every LinkWarning from inside, once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(each.message) for each in caught if each.category is LinkWarning]
