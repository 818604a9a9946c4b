"""Money: what costs are worth to a project's owner, and the cash flow of an investment."""
