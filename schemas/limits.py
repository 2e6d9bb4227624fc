"""Every limit on what users send or name. docs/limits.md lists them, and a test keeps it true.

Each lies well above real use. They bound the time and memory that a mistake can cost.
"""

KIB, MIB = 2**10, 2**20

# Messages, over HTTP and Kafka.
MAX_MESSAGE_BYTES = 32 * MIB
MAX_READINGS = 250_000
MAX_EVENTS = 10_000
# Readings become a dense table of rows by gauges, which a small sparse message could blow up.
MAX_CELLS = 5_000_000
FIRST_YEAR, LAST_YEAR = 1900, 2999
# Escaped, a note still fits the 64 KiB of a text in InfluxDB.
MAX_NOTE_CHARACTERS = 10_000
MAX_ACTION_BYTES = 32 * KIB

# Everywhere.
MAX_NESTING = 32
MAX_GAUGES = 2_000
MAX_NAME_CHARACTERS = 256
MAX_LINE_BYTES = MIB

# Tables. A logger file is streamed, and has no limit on its length.
MAX_COLUMNS = 10_000
MAX_VALUE_CHARACTERS = 100
MAX_UNUSABLE_LINES = 100_000
# A spreadsheet may save all of its 1,048,576 rows, filled or not.
MAX_BLANK_LINES = 2_000_000
# Readings pack about 3 to 1, and those of a logger whose gauges are all stuck about 100 to 1.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 32 * MIB

# What is read whole.
MAX_TABLE_BYTES = 128 * MIB
MAX_TABLE_ROWS = 2_000_000
MAX_MATRIX_BYTES = 256 * KIB
MAX_MATRIX_LINES = 10_000
MAX_MATRIX_RATINGS = 100
MAX_WORKBOOK_BYTES = 512 * MIB
MAX_WORKBOOK_CELLS = 10_000_000
MAX_WORKBOOK_MEMORY_BYTES = 2_048 * MIB
MAX_WORKBOOK_CPU_S = 120
MAX_RUNS = 100_000
MAX_RUN_CELLS = 20_000_000
# Training grows with the cube of this, and every prediction in proportion.
MAX_FITTED_RUNS = 3_000
MAX_SURROGATE_BYTES = 128 * MIB
MAX_VIBRATION_BYTES = 256 * MIB
MAX_EVENT_FILE_BYTES = 32 * MIB
MAX_SETTINGS_BYTES = 32 * MIB
MAX_SETTING_CHARACTERS = 4_096
