"""Small model texts, and ways to read them, that the tests of the language share."""

import warnings
from pathlib import Path

import pytest

from squall.errors import ModelError
from squall.language.reader import read_model, read_text

SAMPLES = Path(__file__).parent / "language" / "samples"
HEAD = "var x;\nvarexo e u;\nparameters a b;\n"
MODEL = "model;\nx = a*x(-1) + e + u;\nend;\n"
BASE = f"{HEAD}a = 0.5;\n{MODEL}"


def read_noting(source, **options):
    """The model in a text or a file, and the notices that reading it gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = (read_model if isinstance(source, Path) else read_text)(source, **options)
    return model, [str(each.message) for each in caught]


def read(source, **options):
    return read_noting(source, **options)[0]


def refusal(source, **options):
    with pytest.raises(ModelError) as caught:
        read(source, **options)
    return caught.value
