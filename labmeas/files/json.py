"""The JSON files that labmeas writes, which may have been damaged or mistaken since."""

import json
from pathlib import Path
from typing import Any

from labmeas.errors import InputError
from labmeas.files.sizes import MAX_OBJECTS, MAX_VALUES, check_count, check_depth


def parse_json(text: str, path: Path, problem: str, most_values: int = MAX_VALUES) -> Any:
    """The data in `text`. `problem` is what to tell, with its remedy, if that is not JSON."""
    remedy = "Check that it is the right file."
    check_count(text.count(","), most_values, "values", path, remedy)
    check_count(text.count("{"), MAX_OBJECTS, "objects", path, remedy)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {problem} ({error!s:.80})") from None
    check_depth(data, path)
    return data
