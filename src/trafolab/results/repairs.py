"""The declared table of what an import has repaired."""

from trafolab.results.tables import Column, Table

REPAIRS = Table(
    "A repair that the import of the case made to its data, or a customer that it left out. Only a "
    "case that has any gives this table, which `network.repairs` holds too.",
    kind='"repaired", or "disconnected" for a customer that has no supply.',
    origin="The file, and the table and row in it.",
    subject="What it concerns.",
    found="What is wrong in the data.",
    done="What the import did about it.",
    energy_kwh=Column("A year of energy of the customer or generator, if it is one.", decimals=0),
)
