"""The register and the overrides that a survey file names, applied without a store."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ..config.survey import Survey
from ..engine.arrays import Floats, Ints
from ..engine.monthly.block import Block
from .overrides import lay_over, overrides_table, read_overrides
from .register import check_coverage, read_register, standing
from .returns import Returns


@dataclass(frozen=True)
class StandingFiles:
    register: pa.Table | None = None
    overrides: pa.Table | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, survey: Survey, returns: Returns) -> "StandingFiles":
        def reported(series: Ints, months: Ints) -> Floats:
            rows = pd.MultiIndex.from_arrays([returns.row_series, returns.row_month])
            found = rows.get_indexer(pd.MultiIndex.from_arrays([series, months]))
            return np.where(found[:, None] >= 0, returns.values[found], np.nan)

        register, overrides, notes = None, None, []
        if name := survey.production.register_file:
            register, notes = read_register(survey.beside(name), survey, returns.groups)
            notes += check_coverage(register, returns.series, name)
        if name := survey.production.overrides:
            decisions, _, remarks = read_overrides(survey.beside(name), survey, returns.series, reported, ())
            overrides, notes = overrides_table(decisions, 0) if decisions else None, notes + remarks
        return cls(register, overrides, tuple(notes))

    def apply(self, block: Block, series: pd.DataFrame, variables: tuple[str, ...]) -> Block:
        if self.register is not None:
            block = replace(block, registered=standing(self.register, series, block.months))
        if self.overrides is not None:
            laid = lay_over(series, block.months, variables, block.reported, [(self.overrides, block.first)])
            block = replace(block, overrides=laid)
        return block
