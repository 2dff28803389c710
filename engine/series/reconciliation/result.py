"""What `reconcile` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class Reconciliation:
    """Series that keep their rules. Printing it gives its `summary`."""

    values: pd.DataFrame
    changes: pd.DataFrame
    """The values less those that were given."""
    rules: pd.DataFrame
    """For each rule, the periods in which it was `broken`, and its largest gap `before` and `after`."""
    notes: tuple[str, ...]

    def summary(self) -> str:
        changes, index = self.changes.fillna(0).to_numpy(), self.values.index
        given, broken = self.values.to_numpy() - changes, self.rules[self.rules["broken"] > 0]
        lines = [
            f"Series   {changes.shape[1]:,}, over {len(index):,} period(s), {index[0]} to {index[-1]}",
            f"Rules    {len(self.rules):,}, of which {len(broken):,} did not hold",
            f"Changed  {np.count_nonzero(changes):,} of {changes.size:,} values",
        ]
        if len(broken):
            worst = broken.nlargest(_SHOWN, "before").rename(lambda name: name[:60] + "…" * (len(name) > 60))
            lines += ["", worst.rename_axis(None).to_string(float_format="{:.6g}".format)]
        shares = np.divide(changes, np.abs(given), out=np.zeros(changes.shape), where=changes != 0).ravel()
        largest = [at for at in np.argsort(-np.abs(shares), kind="stable")[:3] if shares[at]]
        lines += ["", "Largest changes:"] * bool(largest)
        for row, column in (divmod(int(at), changes.shape[1]) for at in largest):
            before, change = given[row, column], changes[row, column]
            what = f"{self.values.columns[column]}, {index[row]}"
            lines.append(f"  {what}: {before:.6g} to {before + change:.6g} ({change / abs(before):+.1%})")
        return "\n".join(lines + [""] * bool(self.notes) + [f"Note: {note}" for note in self.notes])

    def __repr__(self) -> str:
        return self.summary()
