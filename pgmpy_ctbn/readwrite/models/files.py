"""Save and load models, in the package's own format or another tool's."""

import json

from pgmpy_ctbn._checks import check_option
from pgmpy_ctbn.readwrite.models import causal_hub, own_json, pyctbn
from pgmpy_ctbn.readwrite.models.records import ModelRecord
from pgmpy_ctbn.readwrite.tables.files import (
    FilePath,
    check_nesting,
    parse_json,
    read_bytes,
    write_bytes,
)

FILETYPES = {"json": own_json.to_document, "causal-hub": causal_hub.to_document}


def write_model(record: ModelRecord, path: FilePath, filetype: str) -> None:
    check_option("filetype", filetype, FILETYPES)
    text = json.dumps(FILETYPES[filetype](record), allow_nan=False)
    check_nesting(text)  # never write what could not be read back
    write_bytes(path, f"{text}\n".encode())


def read_model(path: FilePath) -> ModelRecord:
    document = parse_json(read_bytes(path))
    if own_json.recognises(document):
        return own_json.from_document(document)
    if causal_hub.recognises(document):
        return causal_hub.from_document(document)
    if pyctbn.recognises(document):
        return pyctbn.read_network(document)
    raise ValueError(
        "The JSON is not a model from pgmpy-ctbn, causal-hub or PyCTBN, or it is damaged. "
        "Pass a file that one of them saved."
    )
