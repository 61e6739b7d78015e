"""The bench file's `[combiner]`: what keeps each tone out of the other generator."""

from pydantic import Field

from labmeas.files.toml import Db, Dbm, Table


class Combiner(Table):
    """Only a dry run reads these figures. It assumes those that are None, and says so.

    The pad and the isolator are those after each generator, and are part of its `loss`.
    """

    isolation_db: Db | None = Field(default=None, alias="isolation", ge=0, le=200)
    pad_db: Db | None = Field(default=None, alias="pad", ge=0, le=100)
    isolator_db: Db | None = Field(default=None, alias="isolator", ge=0, le=200)
    generator_ip3_dbm: Dbm | None = Field(default=None, alias="generator_ip3", ge=-100, le=100)
