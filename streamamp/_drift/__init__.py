"""How far apart two sources are, when both are only known from samples."""
