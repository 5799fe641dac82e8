"""An order to revise the consent form at every site. `crfs.status.reconsent` decides what subjects owe."""
