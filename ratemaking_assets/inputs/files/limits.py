"""Sizes well above real use, past which an input is refused before it exhausts memory."""

MAX_LEVELS = 5_000  # of one categorical factor
MAX_AREAS = 2_000_000  # more than the full postcodes of the United Kingdom
MAX_COLUMNS = 20_000
MAX_TERM_YEARS = 100  # of one policy row that is earned across calendar years
MAX_UNPACKED_BYTES = 8 * 2**30  # of one compressed file
# Tables shrink 5 to 30 times. A file that unpacks to more than both of these is not a table.
MAX_PACKING_RATIO = 500
RATIO_APPLIES_FROM_BYTES = 256 * 2**20
MAX_ROWS = 200_000_000  # of one Parquet file, which can claim any number in a few bytes
MAX_SHEET_CELLS = 200_000_000  # from A1 to a sheet's last used cell
