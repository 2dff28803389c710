"""How a run's series are divided among workers, and the files that those pass to each other."""
