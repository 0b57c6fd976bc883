"""The stated limits on input. Each is set well above real use."""

MAX_NAME_LENGTH = 200
MAX_VARIABLES = 256
MAX_WINDOW = 2_000
MAX_FRAME = 20_000
MAX_MESSAGE_BYTES = 900_000
# Numbers that a stream may hold as baseline or window; as float64 they fit one message.
MAX_CELLS = 96_000
