"""Finding cells without being told of them: PSS, SSS, then the broadcast channel."""
