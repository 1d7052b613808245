"""The forest f-hat, and a risk level for every area from its region's."""

ORDER = 40
